/*
 * linker.h
 *	  Linking a vertex into the stored graph.
 */
#ifndef LINKER_H
#define LINKER_H

#include "am/pool.h"
#include "storage/codes.h"
#include "storage/links.h"

extern void linker_insert(Store *store, const float *vector, ItemPointer row);
extern void linker_relink(Store *store, NodeId id);
extern void linker_choose_again(Pool *pool, int limit, EdgeEdit *edit);

#endif /* LINKER_H */
