/*
 * restitch.c
 *	  RobustStitch on the stored graph, one sample query at a time.
 *
 * A build in partitions cannot join a query's answers while they lie in
 * different partitions, and inserted rows have never met the sample.  Both are
 * served by searching for a query and joining what it finds.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"
#include "utils/memutils.h"

#include "graph/neighbors.h"
#include "search/search.h"
#include "storage/links.h"
#include "update/restitch.h"
#include "update/vertex_copies.h"

/* At most one insert in this many stitches a query. */
#define MIN_INTERVAL 4

/* Finds a query's "breadth" nearest vertices, and chooses their fellows. */
void
restitch_choose(const Codes *codes, const float *projected, int breadth,
				Stitch *stitch)
{
	const Store *store = codes->store;
	float *placed = palloc(store->meta.shape.width * sizeof(float));
	VertexCopies *copies = copies_create(store);
	Neighbor nearest[MAX_ANSWERS + 1];
	Search *search;

	(void) frame_place_query(&store->frame, projected, placed);
	search = search_begin(codes, placed);
	stitch->count = 0;
	while (
		search_next(search, breadth + store->meta.shape.build_list_size / 2))
	{
		nearest[stitch->count] = (Neighbor) {search->score, copies->count};
		copies_add(copies, search->id, search->node);
		neighbors_sort(nearest, stitch->count + 1);
		stitch->count += stitch->count < breadth;
	}

	for (int i = 0; i < stitch->count; i++)
		stitch->answers[i] = nearest[i].id;
	stitch_choose(copies_ruler(copies), palloc(sizeof(Distances)), stitch);
	for (int i = 0; i < stitch->count; i++)
		stitch->answers[i] = copies->ids[nearest[i].id];
}

/* How many of the kept queries the graph takes, if any. */
static uint32
queries_in_use(const Store *store)
{
	const Meta *meta = &store->meta;

	if (!meta->shape.query_edges || !meta->trained)
		return 0;
	return Min(store_kept_queries(store) - meta->held_out,
			   meta->rows / ROWS_PER_QUERY);
}

/* The caller shares LOCK_WRITERS. */
static void
restitch_query(Store *store, uint32 number, uint32 queries)
{
	const Meta *meta = &store->meta;
	Size size = meta->shape.width * sizeof(float);
	float *projected = palloc(size);
	Codes codes = codes_open(store, true);
	Stitch stitch;

	store_read_blob(store, &meta->sample,
					(uint64) (meta->held_out + number) * size, size,
					projected);
	restitch_choose(&codes, projected, stitch_breadth(meta->rows, queries),
					&stitch);
	for (int place = 0; place < stitch.count; place++)
		links_stitch(store, &stitch, place);
}

/* Called after a training, without LOCK_WRITERS. */
void
restitch_all(Store *store)
{
	uint32 queries = queries_in_use(store);
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann stitch", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	for (uint32 number = 0; number < queries; number++)
	{
		store_lock(store->index, LOCK_WRITERS, ShareLock);
		store_refresh(store);
		restitch_query(store, number, queries);
		store_unlock(store->index, LOCK_WRITERS, ShareLock);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

/*
 * Called after an insert, sharing LOCK_WRITERS.  Goes through the queries
 * about once for each quarter of the rows that is added or replaced.
 */
void
restitch_if_due(Store *store)
{
	const Meta *meta = &store->meta;
	uint32 queries = queries_in_use(store);
	uint64 interval;
	uint32 turn;

	if (queries == 0)
		return;
	interval = pg_prevpower2_64(Max(meta->rows / 4 / queries, MIN_INTERVAL));
	if (meta->added_rows % interval != 0)
		return;

	/* A modulus that grew with every few rows would stall the turn. */
	turn = meta->added_rows / interval % pg_nextpower2_32(queries);
	restitch_query(store, turn % queries, queries);
}
