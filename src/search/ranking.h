/*
 * ranking.h
 *	  The rows that have nodes, in the order of their distance from a query.
 */
#ifndef RANKING_H
#define RANKING_H

#include "access/genam.h"

#include "search/search.h"

typedef struct Ranking Ranking;

extern Ranking *ranking_begin(IndexScanDesc scan, Store *store,
							  const float *query, uint64 promised);
extern bool ranking_next(Ranking *ranking, ItemPointer row);
extern SearchCounts ranking_counts(const Ranking *ranking);
extern void ranking_end(Ranking *ranking);

#endif /* RANKING_H */
