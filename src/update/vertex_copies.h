/*
 * vertex_copies.h
 *	  Private copies of stored vertices, for choosing edges among them.
 */
#ifndef VERTEX_COPIES_H
#define VERTEX_COPIES_H

#include "cache/codes.h"
#include "graph/stitch.h"
#include "search/reader.h"
#include "storage/links.h"

/* Members are numbered from 0; the Ruler uses those numbers. */
typedef struct VertexCopies
{
	const Store *store;
	int count;
	int capacity;
	NodeId *ids;
	char *nodes;
	float *distances; /* from member 0, as of the last pruning */
	float *weights;
	const float *centre; /* see copies_centre(); NULL for plain distances */
	int off_sphere;		 /* members of another length than member 0's */
	float *widened;

	/* Compact vectors are unpacked once, and multiplied as integers. */
	Size byte_width; /* 0 for other vectors */
	int8 *bytes;
	int32 *squares;
	int32 *products;
	bool mixed; /* some are NODE_UNCENTRED and some are not */
} VertexCopies;

extern VertexCopies *copies_create(const Store *store, const float *centre);
extern const float *copies_centre(const Codes *codes);
extern void copies_add(VertexCopies *copies, NodeId id, const DiskNode *node);
extern bool copies_read(VertexCopies *copies, NodeId id);
extern void copies_read_many(VertexCopies *copies, Reader *reader,
							 const NodeId *ids, int count);
extern Ruler copies_ruler(const VertexCopies *copies);
extern void copies_measure_answers(const VertexCopies *copies,
								   const Stitch *stitch, Distances *between);
extern int copies_prune(VertexCopies *copies, int limit, NodeId *edges);
extern void copies_choose_again(VertexCopies *copies, int limit,
								EdgeEdit *edit);

static inline DiskNode *
copies_node(const VertexCopies *copies, int member)
{
	return (DiskNode *) (copies->nodes +
						 (Size) member * copies->store->layout.node_size);
}

#endif /* VERTEX_COPIES_H */
