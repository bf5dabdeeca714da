/*
 * row_map.h
 *	  Which node a heap TID has.
 */
#ifndef ROW_MAP_H
#define ROW_MAP_H

#include "port/atomics.h"

#include "storage/store.h"

typedef struct RowBucket RowBucket;

/* One backend's view, valid until the current memory context is reset. */
typedef struct RowMap
{
	const Store *store;
	RowBucket *buckets; /* NULL if there is no map */
	uint32 size;
	uint32 *used;			   /* slots */
	pg_atomic_uint64 *refills; /* moves before each; NULL in a private map */
} RowMap;

extern RowMap row_map_open(const Store *store);
extern Size row_map_private_size(const Store *store);
extern RowMap row_map_make_private(const Store *store);
extern bool row_map_find(const RowMap *map, const ItemPointerData *rows,
						 int count, NodeId *ids);

#endif /* ROW_MAP_H */
