/*
 * vertex_copies.h
 *	  Private copies of stored vertices, for choosing edges among them.
 */
#ifndef VERTEX_COPIES_H
#define VERTEX_COPIES_H

#include "graph/prune.h"
#include "storage/store.h"

/* Members are numbered from 0; the Ruler and the pruning use those numbers. */
typedef struct VertexCopies
{
	const Store *store;
	int count;
	int capacity;
	NodeId *ids;
	char *nodes;
	float *widened;
} VertexCopies;

extern VertexCopies *copies_create(const Store *store);
extern void copies_add(VertexCopies *copies, NodeId id, const DiskNode *node);
extern bool copies_read(VertexCopies *copies, NodeId id);
extern Ruler copies_ruler(const VertexCopies *copies);
extern int copies_prune(VertexCopies *copies, int limit, NodeId *members);

static inline DiskNode *
copies_node(const VertexCopies *copies, int member)
{
	return (DiskNode *) (copies->nodes +
						 (Size) member * copies->store->layout.node_size);
}

#endif /* VERTEX_COPIES_H */
