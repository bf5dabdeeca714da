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

#include "am/pool.h"
#include "am/restitch.h"
#include "am/search.h"
#include "graph/neighbors.h"
#include "storage/links.h"

/* At most one insert in this many stitches a query. */
#define MIN_INTERVAL 4

/* Finds a query's "breadth" nearest vertices, and chooses their fellows. */
void
restitch_choose(const Codes *codes, const float *projected, int breadth,
				Stitch *stitch)
{
	const Store *store = codes->store;
	float *placed = palloc(store->meta.shape.width * sizeof(float));
	Pool *pool = pool_create(store);
	Neighbor nearest[MAX_ANSWERS + 1];
	Search *search;

	(void) frame_place_query(&store->frame, projected, placed);
	search = search_begin(codes, placed);
	stitch->count = 0;
	while (search_next(search, breadth + store->meta.shape.build_list_size / 2))
	{
		nearest[stitch->count] = (Neighbor){search->score, pool->count};
		pool_add(pool, search->id, search->node);
		neighbors_sort(nearest, stitch->count + 1);
		stitch->count += stitch->count < breadth;
	}

	for (int i = 0; i < stitch->count; i++)
		stitch->answers[i] = nearest[i].id;
	stitch_choose(pool_ruler(pool), stitch);
	for (int i = 0; i < stitch->count; i++)
		stitch->answers[i] = pool->ids[nearest[i].id];
}

/*
 * Called after an insert, sharing LOCK_WRITERS.  Goes through the kept queries
 * about once for each quarter of the rows that is added or replaced.
 */
void
restitch_if_due(Store *store)
{
	const Meta *meta = &store->meta;
	uint32 queries = store_kept_queries(store) - meta->held_out;
	Size size = meta->shape.width * sizeof(float);
	uint64 interval;
	float *projected;
	Stitch stitch;
	Codes codes;

	if (queries == 0 || !meta->shape.query_edges || !meta->trained)
		return;
	queries = Min(queries, meta->rows / ROWS_PER_QUERY + 1);
	interval = pg_prevpower2_64(Max(meta->rows / 4 / queries, MIN_INTERVAL));
	if (meta->added_rows % interval != 0)
		return;

	projected = palloc(size);
	store_read_blob(
		store, &meta->sample,
		(meta->held_out + meta->added_rows / interval % queries) * size, size,
		projected);
	codes = codes_open(store, false);
	restitch_choose(&codes, projected, stitch_breadth(meta->rows, queries),
					&stitch);
	for (int place = 0; place < stitch.count; place++)
		links_stitch(store, &stitch, place);
}
