/*
 * pool.h
 *	  Private copies of stored vertices, for choosing edges among them.
 */
#ifndef POOL_H
#define POOL_H

#include "graph/prune.h"
#include "storage/store.h"

/* Members are numbered from 0; the Ruler and the pruning use those numbers. */
typedef struct Pool
{
	const Store *store;
	int count;
	int capacity;
	NodeId *ids;
	char *nodes;
	float *widened;
} Pool;

extern Pool *pool_create(const Store *store);
extern void pool_add(Pool *pool, NodeId id, const DiskNode *node);
extern bool pool_read(Pool *pool, NodeId id);
extern Ruler pool_ruler(const Pool *pool);
extern int pool_prune(Pool *pool, int limit, NodeId *members);

static inline DiskNode *
pool_node(const Pool *pool, int member)
{
	return (DiskNode *) (pool->nodes +
						 (Size) member * pool->store->layout.node_size);
}

#endif /* POOL_H */
