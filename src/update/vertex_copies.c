/*
 * vertex_copies.c
 *	  Private copies of stored vertices, for choosing edges among them.
 */
#include "postgres.h"

#include <math.h>

#include "update/vertex_copies.h"

VertexCopies *
copies_create(const Store *store)
{
	VertexCopies *copies = palloc0(sizeof(VertexCopies));

	copies->store = store;
	copies->capacity = store->meta.shape.max_neighbors + 2;
	copies->ids = palloc(copies->capacity * sizeof(NodeId));
	copies->nodes = palloc((Size) copies->capacity * store->layout.node_size);
	copies->widened = palloc(store->meta.shape.width * sizeof(float));
	return copies;
}

/* Room for one more member.  This moves the others. */
static DiskNode *
next_place(VertexCopies *copies)
{
	if (copies->count == copies->capacity)
	{
		copies->capacity *= 3;
		copies->ids = repalloc(copies->ids, copies->capacity * sizeof(NodeId));
		copies->nodes =
			repalloc_huge(copies->nodes, (Size) copies->capacity *
											 copies->store->layout.node_size);
	}
	return copies_node(copies, copies->count);
}

void
copies_add(VertexCopies *copies, NodeId id, const DiskNode *node)
{
	memcpy(next_place(copies), node, copies->store->layout.node_size);
	copies->ids[copies->count++] = id;
}

/* Adds a stored node if edges may lead to it. */
bool
copies_read(VertexCopies *copies, NodeId id)
{
	DiskNode *node = next_place(copies);

	if (!store_read_node(copies->store, id, node) || !node_is_linkable(node))
		return false;
	copies->ids[copies->count++] = id;
	return true;
}

static void
measure(const void *space, NodeId from, const NodeId *to, int count,
		float *distances)
{
	const VertexCopies *copies = space;
	const Frame *frame = &copies->store->frame;
	const Layout *layout = &copies->store->layout;
	const DiskNode *a = copies_node(copies, (int) from);
	float weight = frame_weight(frame, a->norm);

	frame_widen(frame, layout, a, copies->widened);
	for (int i = 0; i < count; i++)
	{
		const DiskNode *b = copies_node(copies, (int) to[i]);
		float distance = frame_l2(frame, layout, copies->widened, b);

		distance *= weight * frame_weight(frame, b->norm);
		distances[i] = isnan(distance) ? INFINITY : distance;
	}
}

Ruler
copies_ruler(const VertexCopies *copies)
{
	return (Ruler) {measure, copies};
}

/* Chooses edges for member 0 among the others, the nearest first. */
int
copies_prune(VertexCopies *copies, int limit, NodeId *members)
{
	int count = copies->count - 1;
	Neighbor *candidates = palloc(count * sizeof(Neighbor));
	NodeId *others = palloc(count * sizeof(NodeId));
	float *distances = palloc(count * sizeof(float));
	int degree;

	for (int i = 0; i < count; i++)
		others[i] = i + 1;
	measure(copies, 0, others, count, distances);
	for (int i = 0; i < count; i++)
		candidates[i] = (Neighbor) {distances[i], others[i]};
	degree = robust_prune(copies_ruler(copies), candidates, count,
						  copies->store->meta.shape.alpha, limit, members);
	pfree(distances);
	pfree(others);
	pfree(candidates);
	return degree;
}
