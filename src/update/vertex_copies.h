/*
 * vertex_copies.h
 *	  Private copies of stored vertices, for choosing edges among them.
 */
#ifndef VERTEX_COPIES_H
#define VERTEX_COPIES_H

#include "graph/prune.h"
#include "storage/links.h"

/*
 * As in a build, edges are chosen by distances that are divided by both ends'
 * distances from the centre, which favours the rows that far queries ask for.
 * Inner product has its own weights, and so ignores this.
 */
typedef enum Lengths
{
	LENGTHS_PLAIN,
	LENGTHS_FOR_EDGES
} Lengths;

/* Members are numbered from 0; the Ruler and the pruning use those numbers. */
typedef struct VertexCopies
{
	const Store *store;
	int count;
	int capacity;
	NodeId *ids;
	char *nodes;
	float *distances; /* from member 0, as of the last pruning */
	float *weights;
	float *centre; /* placed, so zeroes; NULL unless it affects the weights */
	float *widened;
} VertexCopies;

extern VertexCopies *copies_create(const Store *store, Lengths lengths);
extern void copies_add(VertexCopies *copies, NodeId id, const DiskNode *node);
extern bool copies_read(VertexCopies *copies, NodeId id);
extern Ruler copies_ruler(const VertexCopies *copies);
extern int copies_prune(VertexCopies *copies, int limit, NodeId *members);
extern void copies_choose_again(VertexCopies *copies, int limit,
								EdgeEdit *edit);

static inline DiskNode *
copies_node(const VertexCopies *copies, int member)
{
	return (DiskNode *) (copies->nodes +
						 (Size) member * copies->store->layout.node_size);
}

#endif /* VERTEX_COPIES_H */
