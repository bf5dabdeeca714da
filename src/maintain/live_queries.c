/*
 * live_queries.c
 *	  Which of an index's queries it keeps, and whether they have changed.
 */
#include "postgres.h"

#include <math.h>

#include "common/pg_prng.h"
#include "miscadmin.h"
#include "storage/dsm_impl.h"

#include "catalog/options.h"
#include "catalog/settings.h"
#include "graph/top_k.h"
#include "maintain/live_queries.h"
#include "maintain/policy.h"
#include "search/search.h"

/* So many queries are tried, and so many of ten answers may be new. */
#define TRIED_QUERIES 16
#define NEW_ANSWERS 2

/* Queries count as one within this share of their squared length. */
#define REPEAT_DISTANCE 1e-3F

/* Says why an index keeps no queries to learn from, or returns NULL. */
const char *
live_queries_obstacle(const Store *store)
{
	if (!option_learn(store->index))
		return "option learn is off";
	if (RelationUsesLocalBuffers(store->index))
		return "it is temporary";
	if (store->meta.rows < MIN_TRAINING_ROWS)
		return "it is too small to need it";
	if (dynamic_shared_memory_type == DSM_IMPL_MMAP)
		return "dynamic_shared_memory_type = mmap would put queries on disk";
	return NULL;
}

static bool
learns(const Store *store)
{
	return live_queries_obstacle(store) == NULL;
}

/* Notes a query of the column's dimensions. */
void
live_queries_observe(const Store *store, const float *query)
{
	bool learn = learns(store);
	bool capture =
		ooddiskann_capture_rate > 0 &&
		pg_prng_double(&pg_global_prng_state) < ooddiskann_capture_rate;

	if (learn || capture)
		query_store_add(store, query, learn, capture);
}

QueryCounts
live_queries_counts(const Store *store)
{
	return learns(store) ? query_store_counts(store) : (QueryCounts) {0};
}

/* One query with a little noise is still one query; its newest form stays. */
static void
drop_near_repeats(const Store *store, RecentQueries *queries)
{
	Size width = store->meta.shape.width;
	Sketch *sketches =
		query_sketches(queries->placed, (int) width, queries->count);
	uint32 kept = 0;

	for (uint32 q = 0; q < queries->count; q++)
	{
		const float *query = queries->placed + q * width;

		/* From the centre or from zero, since either may be far off. */
		float length =
			fminf(kernels.dot[ELEMENT_FLOAT32](query, query, (int) width),
				  kernels.l2[ELEMENT_FLOAT32](query, store->frame.origin, 1,
											  (int) width));
		float limit = width < LEAST_KIND_WIDTH ? 0 : REPEAT_DISTANCE * length;
		uint32 other = 0;

		CHECK_FOR_INTERRUPTS();
		while (other < kept &&
			   sketch_distance(sketches[q], sketches[other]) > limit)
			other++;
		if (other < kept)
			continue;
		memmove(sketches[kept], sketches[q], sizeof(Sketch));
		memmove(queries->placed + kept++ * width, queries->placed + q * width,
				width * sizeof(float));
	}
	queries->count = kept;

	pfree(sketches);
}

/* Without repeats, and without the oldest if they exceed "max_bytes". */
RecentQueries
live_queries_copy(const Store *store, Size max_bytes)
{
	Size fitting = max_bytes / (store->meta.shape.width * sizeof(float));
	RecentQueries queries = {0};

	if (learns(store))
		queries = query_store_recent(
			store, PG_UINT64_MAX,
			Min(Max(fitting, AUDITED_QUERIES), PG_UINT32_MAX));
	if (queries.count > 0)
		drop_near_repeats(store, &queries);
	return queries;
}

/* Sketches the last queries up to a number; false if too few are left. */
static bool
sketch_recent(const Store *store, uint64 newest, Sketch *sketches)
{
	RecentQueries queries =
		query_store_recent(store, newest, COMPARED_QUERIES);
	int width = store->meta.shape.width;

	for (Size q = 0; q < queries.count; q++)
		query_sketch(queries.placed + q * width, width, sketches[q]);
	if (queries.placed != NULL)
		pfree(queries.placed);
	return queries.count == COMPARED_QUERIES;
}

/*
 * Are the latest queries of other traffic than those up to an earlier number?
 * False while too few have come since to tell.
 */
bool
live_queries_differ(const Store *store, uint64 earlier)
{
	Sketch *sketches;
	bool differ;

	if (live_queries_counts(store).arrived < earlier + COMPARED_QUERIES)
		return false;
	sketches = palloc(2 * sizeof(Sketch) * COMPARED_QUERIES);

	/* With nothing to compare, any traffic is new. */
	differ =
		!sketch_recent(store, earlier, sketches) ||
		!sketch_recent(store, PG_UINT64_MAX, sketches + COMPARED_QUERIES) ||
		queries_differ(sketches, COMPARED_QUERIES);
	pfree(sketches);
	return differ;
}

/*
 * Are unlinked rows many of the latest queries' answers?  A few such rows
 * change the recall, and among rows of several sorts they are no outliers.
 */
bool
live_queries_have_new_answers(const Store *store)
{
	RecentQueries queries;
	uint32 answers = 0;
	Codes codes;

	if (store->backlog.count == 0)
		return false;
	queries = query_store_recent(store, PG_UINT64_MAX, TRIED_QUERIES);
	codes = codes_open(store, false);
	for (Size q = 0; q < queries.count; q++)
	{
		Search *search =
			search_begin(&codes, queries.placed + q * store->meta.shape.width);
		uint64 top[RECALL_ROWS];
		NodeId ids[RECALL_ROWS];

		top_k_reset(top, RECALL_ROWS);
		while (search_next(search, search_list_size(search, RECALL_ROWS)))
			(void) top_k_offer(top, RECALL_ROWS,
							   (Neighbor) {search->score, search->id});
		for (int i = top_k_finish(top, RECALL_ROWS, ids); i-- > 0;)
			answers += ids_contain(store->backlog.ids,
								   (int) store->backlog.count, ids[i]);
	}
	return answers > NEW_ANSWERS * queries.count;
}
