/*
 * links.h
 *	  Adding nodes and changing their edges on a live index.
 */
#ifndef LINKS_H
#define LINKS_H

#include "graph/votes.h"
#include "storage/store.h"

/*
 * A change to a node's edges.  Stating it as a difference lets it be worked
 * out without a lock, and still keep what others did meanwhile.
 */
typedef struct EdgeEdit
{
	NodeId id;
	int nremove;
	int nadd;
	NodeId remove[MAX_DEGREE];
	NodeId add[MAX_DEGREE];
} EdgeEdit;

extern bool links_add_pending(Store *store, const DiskNode *node,
							  const uint8 *code, bool misfit, float excess);
extern bool links_make_vertex(Store *store, NodeId id, const DiskNode *linked,
							  float excess);
extern bool links_make_duplicate(Store *store, NodeId id, NodeId vertex);
extern void links_drop_pending(Store *store, NodeId id);
extern bool node_same_vector(const DiskNode *a, const DiskNode *b,
							 const Layout *layout);
extern void node_edit_edges(DiskNode *node, int max_neighbors,
							const EdgeEdit *edit);
extern void links_edit(Store *store, const EdgeEdit *edits, int count);
extern void links_stitch(Store *store, const WantedEdges *wanted, int count);

static inline EdgeList
node_edges(DiskNode *node)
{
	return (EdgeList) {node->neighbors, &node->degree, &node->stitched};
}

#endif /* LINKS_H */
