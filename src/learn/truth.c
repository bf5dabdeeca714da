/*
 * truth.c
 *	  The exact nearest nodes of some queries, in one pass over an index.
 *
 * A matrix product bounds the scores of a tile of vertices for all queries.
 * Only the few pairs that it cannot rule out are measured as a search would,
 * so the result does not depend on its rounding.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "graph/top_k.h"
#include "learn/truth.h"
#include "storage/node_scan.h"

/* Queries in one product. */
#define BATCH 32

/* Above the rounding error of MAX_WIDTH terms, as a share of both squares. */
#define TOLERANCE 1e-3F

/* Members pool what they have found this many keys at a time. */
#define POOLED_KEYS 1024

/* One member's state. */
typedef struct Sieve
{
	const Store *store;
	const float *queries;
	uint32 nqueries;
	float *query_squares; /* of their norms */
	Truth *truths;		  /* whose keys are as in top_k.h */

	/* The vertices in hand. */
	int count;
	NodeId ids[TILE];
	float squares[TILE];
	char *nodes;
	TileWords *tile; /* without a head */
	float *widened;
} Sieve;

static void
keep_if_near(const Truth *truth, Neighbor vertex)
{
	(void) top_k_offer(truth->nearest, truth->depth, vertex);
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
	float score = frame_score(&store->frame, &store->layout,
							  query_at(sieve, number), node_at(sieve, place));

	keep_if_near(&sieve->truths[number],
				 (Neighbor) {score, sieve->ids[place]});
}

/* An overflow rules nothing out. */
static void
sift_query(const Sieve *sieve, uint32 number, const float *products)
{
	bool l2 = !metric_ops(sieve->store->meta.shape.metric)->inner_product;
	float of_squares = l2 ? 1 - TOLERANCE : -TOLERANCE;
	float of_product = l2 ? -2 : -1;
	float square = sieve->query_squares[number];
	float reach = top_k_reach(sieve->truths[number].nearest);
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
	sieve->squares[place] =
		square_of(sieve->widened, width) - frame_bias(&store->frame, node);
	sieve->ids[place] = id;
	if (sieve->count == TILE)
		sift(sieve);
}

/* A search by this store cannot know of rows that have been added since. */
static bool
is_searched(const Store *store, NodeId id, const DiskNode *node)
{
	return node_is_linkable(node) ||
		   (node->role == NODE_PENDING && !node_is_deleted(node) &&
			ids_contain(store->backlog.ids, (int) store->backlog.count, id));
}

/* Gives each member the others' keys.  All of its own are in one array. */
static void
pool_keys(Team *team, const Truth *truths, Size total)
{
	Size mark = team->used;
	uint64 *pool = team_alloc(team, team->size, POOLED_KEYS * sizeof(uint64));
	const uint64 *start = truths[0].nearest;
	uint64 *own =
		memcpy(palloc(total * sizeof(uint64)), start, total * sizeof(uint64));

	for (Size first = 0; first < total; first += POOLED_KEYS)
	{
		Size count = Min(total - first, POOLED_KEYS);

		memcpy(pool + (Size) team->rank * POOLED_KEYS, own + first,
			   count * sizeof(uint64));
		team_barrier(team);
		for (Size i = 0; i < count; i++)
		{
			if (start + first + i == truths->nearest + truths->depth)
				truths++;
			for (int member = 0; member < team->size; member++)
				if (member != team->rank)
					keep_if_near(truths,
								 neighbor_of_key(
									 pool[(Size) member * POOLED_KEYS + i]));
		}
		team_barrier(team);
	}
	team->used = mark;
}

/* Allocates on a measuring team as truths_find() would. */
void
truths_measure(Team *team)
{
	Size mark = team->used;

	(void) team_alloc(team, team->size, POOLED_KEYS * sizeof(uint64));
	team->used = mark;
}

/* Gives the truths their empty heaps, and returns the keys in all. */
static Size
make_heaps(Truth *truths, uint32 count)
{
	Size total = 0;
	uint64 *keys;

	for (uint32 number = 0; number < count; number++)
		total += truths[number].depth;
	keys = palloc(total * sizeof(uint64));
	top_k_reset(keys, total);
	for (uint32 number = 0; number < count; keys += truths[number++].depth)
		truths[number].nearest = keys;
	return total;
}

/*
 * Called by every member, with at least one truth of its own whose depth is
 * set.  The results, and some garbage, are left in the current context.
 */
void
truths_find(Team *team, const Store *store, const float *placed, uint32 count,
			Truth *truths)
{
	Size total = make_heaps(truths, count);
	Store *reader = memcpy(palloc(sizeof(Store)), store, sizeof(Store));
	int width = store->meta.shape.width;
	char *room = palloc0((width + 1) * sizeof(TileWords));
	Sieve sieve = {
		.store = reader,
		.queries = placed,
		.nqueries = count,
		.query_squares = palloc(count * sizeof(float)),
		.truths = truths,
		.nodes = palloc((Size) TILE * store->layout.node_size),
		.tile = (TileWords *) (room + -(uintptr_t) room % sizeof(TileWords)),
		.widened = palloc(width * sizeof(float))};

	/* As in a sequential scan, a large index must not flush the buffers. */
	if (store->meta.nblocks > (BlockNumber) NBuffers / 4)
		reader->strategy = GetAccessStrategy(BAS_BULKREAD);
	for (uint32 number = 0; number < count; number++)
		sieve.query_squares[number] =
			square_of(query_at(&sieve, number), width);
	team_foreach (team, range, store->data_pages, 16)
	{
		const DiskNode *node;
		NodeScan scan;

		node_scan_begin(&scan, reader, range.begin, range.end);
		while ((node = node_scan_next(&scan)) != NULL)
			if (is_searched(store, scan.id, node))
				add_vertex(&sieve, scan.id, node);
		team_advance(team, range.end, store->data_pages);
	}
	sift(&sieve);
	pool_keys(team, truths, total);
	for (uint32 number = 0; number < count; number++)
		keys_sort(truths[number].nearest, truths[number].depth);
}
