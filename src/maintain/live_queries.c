/*
 * live_queries.c
 *	  Which of an index's queries it keeps, and when they are news.
 *
 * Counts of what has arrived since the last pass, by kind, say whether another
 * would find anything new.
 */
#include "postgres.h"

#include <math.h>

#include "access/xlog.h"
#include "common/pg_prng.h"
#include "miscadmin.h"
#include "storage/dsm_impl.h"

#include "catalog/options.h"
#include "catalog/settings.h"
#include "maintain/live_queries.h"
#include "maintain/query_store.h"

/* Queries of no kind are news only this much over their share. */
#define SURPLUS_SHARE 0.05

/* A kind is news once it has this many times the queries that it had. */
#define KIND_GROWTH 1.4
#define FEWEST_ARRIVALS 150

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
	if (RecoveryInProgress())
		return "the server is a standby";
	return NULL;
}

static bool
learns(const Store *store)
{
	return live_queries_obstacle(store) == NULL;
}

static bool
has_news(const Store *store, QueryCounts counts)
{
	const QueryKind *kinds = store->calibration.kinds;
	double usual_share = 0;
	double total = 0;

	/* If the last pass found no kind, it is worth another try. */
	if (counts.seen >= counts.seen_of_no_kind + LEAST_LEARNED)
		usual_share = (double) counts.seen_of_no_kind / counts.seen;
	for (int kind = 0; kind <= NO_KIND; kind++)
		total += counts.arrivals[kind];
	if (counts.arrivals[NO_KIND] >= FEWEST_NEW_QUERIES &&
		counts.arrivals[NO_KIND] > (usual_share + SURPLUS_SHARE) * total)
		return true;
	for (int kind = 0; kind < QUERY_KINDS; kind++)
		if (counts.arrivals[kind] >= FEWEST_ARRIVALS &&
			counts.kept[kind] >=
				Max(KIND_GROWTH * kinds[kind].queries, FEWEST_NEW_QUERIES))
			return true;
	return false;
}

/*
 * Notes a query of the column's dimensions; then as live_queries_are_news().
 */
bool
live_queries_observe(const Store *store, const float *query)
{
	bool learn = learns(store);
	bool capture =
		ooddiskann_capture_rate > 0 &&
		pg_prng_double(&pg_global_prng_state) < ooddiskann_capture_rate;
	QueryCounts counts;

	/* Measurements and maintenance commands are not the index's traffic. */
	if (InSecurityRestrictedOperation() || !(learn || capture))
		return false;
	counts = query_store_add(store, query, learn, capture);
	return learn && has_news(store, counts);
}

uint32
live_queries_count(const Store *store)
{
	return learns(store) ? query_store_counts(store).recent : 0;
}

/* Have queries come that the index has not been shaped or calibrated for? */
bool
live_queries_are_news(const Store *store)
{
	return learns(store) && has_news(store, query_store_counts(store));
}

/* One query with a little noise is still one query. */
static void
drop_near_repeats(const Store *store, LiveQueries *queries)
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

static LiveQueries
copy_distinct(const Store *store, uint64 after, uint32 most, QueryOrder order)
{
	RecentQueries recent = {0};
	LiveQueries queries;

	if (learns(store))
		recent = query_store_recent(store, after, most, order);
	queries = (LiveQueries) {.placed = recent.placed,
							 .count = recent.count,
							 .with_repeats = recent.counts.recent,
							 .arrived = recent.counts.arrived};
	if (queries.count > 0)
		drop_near_repeats(store, &queries);
	return queries;
}

/* By their hashes, without the highest if they would take over "max_bytes". */
LiveQueries
live_queries_copy(const Store *store, Size max_bytes)
{
	Size fitting = max_bytes / (store->meta.shape.width * sizeof(float));

	return copy_distinct(store, 0,
						 Min(Max(fitting, FEWEST_NEW_QUERIES), PG_UINT32_MAX),
						 QUERIES_BY_HASH);
}

/* The last "most" of those that arrived after a number, the oldest first. */
LiveQueries
live_queries_latest(const Store *store, uint64 after, uint32 most)
{
	return copy_distinct(store, after, most, QUERIES_BY_ARRIVAL);
}

/*
 * Ends a pass that had the first "arrived" queries.  The store has the pass's
 * calibration, by which those that came meanwhile are counted again.
 */
void
live_queries_settle(const Store *store, uint64 arrived)
{
	query_store_classify(store, arrived);
}
