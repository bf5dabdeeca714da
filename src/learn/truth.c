/*
 * truth.c
 *	  The exact nearest vertices of some queries, in one pass over an index.
 *
 * A matrix product bounds the scores of a tile of vertices for all queries.
 * Only the few pairs that it cannot rule out are measured as a search would,
 * so the result does not depend on its rounding.
 */
#include "postgres.h"

#include <math.h>

#include "graph/neighbors.h"
#include "learn/truth.h"

/* Queries in one product. */
#define BATCH 32

/* Above the rounding error of MAX_WIDTH terms, as a share of both squares. */
#define TOLERANCE 1e-3F

/* One member's state. */
typedef struct Sieve
{
	const Store *store;
	const float *queries;
	uint32 nqueries;
	float *query_squares; /* of their norms */
	Truth *truths;

	/* The vertices in hand. */
	int count;
	NodeId ids[TILE];
	float squares[TILE];
	char *nodes;
	TileWords *tile; /* without a head */
	float *widened;
} Sieve;

/* Room for truths_find().  The result comes first, then each member's part. */
Truth *
truths_alloc(Team *team, uint32 count)
{
	return team_alloc(team, (Size) team->size * count, sizeof(Truth));
}

static float
square_of(const float *vector, int width)
{
	return kernels.dot[ELEMENT_FLOAT32](vector, vector, width);
}

static const float *
query_at(const Sieve *sieve, Size number)
{
	return sieve->queries + number * sieve->store->meta.shape.width;
}

static DiskNode *
node_at(const Sieve *sieve, Size place)
{
	return (DiskNode *) (sieve->nodes +
						 place * sieve->store->layout.node_size);
}

static void
measure_pair(const Sieve *sieve, uint32 number, int place)
{
	const Store *store = sieve->store;
	const DiskNode *node = node_at(sieve, place);
	Truth *truth = &sieve->truths[number];
	float norm = sqrtf(sieve->query_squares[number]);
	float score = frame_score(&store->frame, &store->layout,
							  query_at(sieve, number), node);

	if (score > truth->scores[RECALL_ROWS - 1])
		return;
	if (!metric_ops(store->meta.shape.metric)->inner_product &&
		sqrtf(score) <= Min(node->error + 1e-3F * norm, 0.02F * norm))
		truth->self = Min(truth->self, sieve->ids[place]);
	(void) least_scores_add(truth->scores, RECALL_ROWS, score);
}

/* An overflow rules nothing out. */
static void
sift_query(const Sieve *sieve, uint32 number, const float *products)
{
	bool l2 = !metric_ops(sieve->store->meta.shape.metric)->inner_product;
	float of_squares = l2 ? 1 - TOLERANCE : -TOLERANCE;
	float of_product = l2 ? -2 : -1;
	float square = sieve->query_squares[number];
	float reach = sieve->truths[number].scores[RECALL_ROWS - 1];
	int beyond[TILE];
	int total = 0;

	for (int place = 0; place < TILE; place++)
	{
		float least = of_squares * (square + sieve->squares[place]) +
					  of_product * products[place];

		beyond[place] = (least > reach) & (least < INFINITY);
		total += beyond[place];
	}
	for (int place = 0; total < TILE && place < sieve->count; place++)
		if (!beyond[place])
			measure_pair(sieve, number, place);
}

/* Deals with the vertices in hand. */
static void
sift(Sieve *sieve)
{
	for (uint32 first = 0; first < sieve->nqueries; first += BATCH)
	{
		int count = Min(sieve->nqueries - first, BATCH);
		float products[BATCH][TILE];

		kernels.tile_products(query_at(sieve, first), count, sieve->tile,
							  sieve->store->meta.shape.width, products[0]);
		for (int i = 0; i < count; i++)
			sift_query(sieve, first + i, products[i]);
	}
	sieve->count = 0;
}

static void
add_vertex(Sieve *sieve, NodeId id, const DiskNode *node)
{
	const Store *store = sieve->store;
	int width = store->meta.shape.width;
	int place = sieve->count++;

	memcpy(node_at(sieve, place), node, store->layout.node_size);
	frame_widen(&store->frame, &store->layout, node, sieve->widened);
	for (int i = 0; i < width; i++)
		sieve->tile[i].floats[place] = sieve->widened[i];
	sieve->squares[place] = square_of(sieve->widened, width);
	sieve->ids[place] = id;
	if (sieve->count == TILE)
		sift(sieve);
}

static void
add_page(Sieve *sieve, uint32 data_page)
{
	const Layout *layout = &sieve->store->layout;
	PGAlignedBlock copy;

	if (!store_copy_nodes(sieve->store, data_page, copy.data))
		return;
	for (uint32 slot = 0; slot < layout->page_nodes; slot++)
	{
		const DiskNode *node = page_node(copy.data, layout, slot);

		if (node_is_linkable(node))
			add_vertex(sieve, data_page * layout->page_nodes + slot, node);
	}
}

static void
merge_parts(Truth *truth, int members, Size stride)
{
	for (int member = 1; member < members; member++)
	{
		const Truth *other = &truth[member * stride];

		truth->self = Min(truth->self, other->self);
		for (int i = 0; i < RECALL_ROWS; i++)
			(void) least_scores_add(truth->scores, RECALL_ROWS,
									other->scores[i]);
	}
}

/* Called by every member.  It leaves its garbage in the current context. */
void
truths_find(Team *team, const Store *store, const float *placed, uint32 count,
			Truth *truths)
{
	int width = store->meta.shape.width;
	char *room = palloc0((width + 1) * sizeof(TileWords));
	Sieve sieve = {
		.store = store,
		.queries = placed,
		.nqueries = count,
		.query_squares = palloc(count * sizeof(float)),
		.truths = truths + (Size) team->rank * count,
		.nodes = palloc((Size) TILE * store->layout.node_size),
		.tile = (TileWords *) (room + -(uintptr_t) room % sizeof(TileWords)),
		.widened = palloc(width * sizeof(float))};

	for (uint32 number = 0; number < count; number++)
	{
		sieve.query_squares[number] =
			square_of(query_at(&sieve, number), width);
		sieve.truths[number].self = NO_NODE;
		for (int i = 0; i < RECALL_ROWS; i++)
			sieve.truths[number].scores[i] = INFINITY;
	}
	team_foreach (team, range, store->data_pages, 16)
	{
		for (uint32 page = range.begin; page < range.end; page++)
			add_page(&sieve, page);
		team_advance(team, range.end, store->data_pages);
	}
	sift(&sieve);
	team_barrier(team);
	team_foreach (team, range, count, 1)
		merge_parts(&truths[range.begin], team->size, count);
}
