/*
 * pool.c
 *	  Private copies of stored vertices, for choosing edges among them.
 */
#include "postgres.h"

#include <math.h>

#include "am/pool.h"

Pool *
pool_create(const Store *store)
{
	Pool *pool = palloc0(sizeof(Pool));

	pool->store = store;
	pool->capacity = store->meta.shape.max_neighbors + 2;
	pool->ids = palloc(pool->capacity * sizeof(NodeId));
	pool->nodes = palloc((Size) pool->capacity * store->layout.node_size);
	pool->widened = palloc(store->meta.shape.width * sizeof(float));
	return pool;
}

/* Room for one more member.  This moves the others. */
static DiskNode *
next_place(Pool *pool)
{
	if (pool->count == pool->capacity)
	{
		pool->capacity *= 3;
		pool->ids = repalloc(pool->ids, pool->capacity * sizeof(NodeId));
		pool->nodes =
			repalloc_huge(pool->nodes, (Size) pool->capacity *
										   pool->store->layout.node_size);
	}
	return pool_node(pool, pool->count);
}

void
pool_add(Pool *pool, NodeId id, const DiskNode *node)
{
	memcpy(next_place(pool), node, pool->store->layout.node_size);
	pool->ids[pool->count++] = id;
}

/* Adds a stored node if edges may lead to it. */
bool
pool_read(Pool *pool, NodeId id)
{
	DiskNode *node = next_place(pool);

	if (!store_read_node(pool->store, id, node) || !node_is_linkable(node))
		return false;
	pool->ids[pool->count++] = id;
	return true;
}

static void
measure(const void *space, NodeId from, const NodeId *to, int count,
		float *distances)
{
	const Pool *pool = space;
	const Frame *frame = &pool->store->frame;
	const Layout *layout = &pool->store->layout;
	const DiskNode *a = pool_node(pool, (int) from);
	Element element = frame->shape.element;
	float weight = frame_weight(frame, a->norm);

	kernels.widen[element](node_vector(a, layout), a->scale, pool->widened,
						   frame->shape.width);
	for (int i = 0; i < count; i++)
	{
		const DiskNode *b = pool_node(pool, (int) to[i]);
		float distance =
			kernels.l2[element](pool->widened, node_vector(b, layout),
								b->scale, frame->shape.width);

		distance *= weight * frame_weight(frame, b->norm);
		distances[i] = isnan(distance) ? INFINITY : distance;
	}
}

Ruler
pool_ruler(const Pool *pool)
{
	return (Ruler) {measure, pool};
}

/* Chooses edges for member 0 among the others, the nearest first. */
int
pool_prune(Pool *pool, int limit, NodeId *members)
{
	int count = pool->count - 1;
	Neighbor *candidates = palloc(count * sizeof(Neighbor));
	NodeId *others = palloc(count * sizeof(NodeId));
	float *distances = palloc(count * sizeof(float));
	int degree;

	for (int i = 0; i < count; i++)
		others[i] = i + 1;
	measure(pool, 0, others, count, distances);
	for (int i = 0; i < count; i++)
		candidates[i] = (Neighbor) {distances[i], others[i]};
	degree = robust_prune(pool_ruler(pool), candidates, count,
						  pool->store->meta.shape.alpha, limit, members);
	pfree(distances);
	pfree(others);
	pfree(candidates);
	return degree;
}
