/*
 * pager.h
 *	  A page by LIMIT and OFFSET, cut from a ranking.
 */
#ifndef PAGER_H
#define PAGER_H

#include "search/ranking.h"

typedef struct Pager Pager;

extern Pager *pager_begin(Ranking *ranking, Recheck *recheck, uint64 discarded,
						  uint64 kept);
extern bool pager_next(Pager *pager, ItemPointer row);
extern void pager_end(Pager *pager);

#endif /* PAGER_H */
