/*
 * estimator.c
 *	  Telling from the index that a top-N node need not measure a row.
 *
 * The row's own terms go into the score, with a range for each distance: first
 * the one that its code suggests, then the one that its node proves.  No
 * function of the query's is called on either, so neither can raise an error.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "executor/estimator.h"
#include "executor/index_query.h"
#include "search/shortlist.h"

struct Estimator
{
	SortKeys *keys;
	Snapshot snapshot;
	int distances;
	SearchCounts counts; /* of earlier indexes */

	/* Of one index. */
	MemoryContext context;
	Relation index;
	Shortlist **lists; /* one for each distance, or NULL */
};

typedef Bounds (*BoundsOfRow)(Shortlist *list, ItemPointerData row);

/* It lives in the current memory context.  Gives NULL if it has no use. */
Estimator *
estimator_begin(SortKeys *keys, Snapshot snapshot)
{
	Estimator *estimator;

	if (sort_keys_estimable_distances(keys) == 0)
		return NULL;
	estimator = palloc(sizeof(Estimator));
	*estimator = (Estimator) {.keys = keys,
							  .snapshot = snapshot,
							  .distances = sort_keys_estimable_distances(keys),
							  .context = AllocSetContextCreate(
								  CurrentMemoryContext, "ooddiskann estimator",
								  ALLOCSET_DEFAULT_SIZES)};
	return estimator;
}

/* Returns NULL if the index's rows must all be measured. */
static Shortlist **
begin_lists(const Estimator *estimator)
{
	Shortlist **lists = palloc(estimator->distances * sizeof(Shortlist *));
	Store *store = store_open(estimator->index);

	if (store->frame.centre == NULL ||
		!vector_is_toasted(store->meta.shape.dims))
		return NULL;
	store->snapshot = estimator->snapshot;
	for (int i = 0; i < estimator->distances; i++)
	{
		float *query =
			index_query_vector(store, sort_keys_query(estimator->keys, i));
		Gauge *gauge = palloc(sizeof(Gauge));

		if (query == NULL)
			return NULL;
		*gauge = gauge_make(store, query);
		if (gauge->blind)
			return NULL;
		lists[i] = shortlist_begin(store, gauge, NULL);
	}
	return lists;
}

/* A distance without bounds may be NULL or NaN, too. */
static bool
admits_within(Estimator *estimator, const Cutoff *cutoff,
			  BoundsOfRow bounds_of)
{
	Range domain = cutoff->plan->domain;
	Range distances[MAX_SCORE_STEPS];

	for (int i = 0; i < estimator->distances; i++)
	{
		Bounds bounds = bounds_of(estimator->lists[i], cutoff->row);

		if (!(bounds.high < RANK_INFINITY))
			return true;
		distances[i] =
			(Range) {.low = Max(Min(bounds.low, domain.high), domain.low),
					 .high = Max(Min(bounds.high, domain.high), domain.low)};
	}
	return cutoff_admits(cutoff,
						 sort_keys_best_rank(estimator->keys, distances));
}

/* Might the current row be wanted?  The cutoff says where its node is. */
bool
estimator_admits(Estimator *estimator, const Cutoff *cutoff)
{
	MemoryContext caller;
	bool admitted = true;

	if (cutoff->index == NULL || cutoff->rank >= RANK_INFINITY ||
		!sort_keys_has_usual_queries(estimator->keys))
		return true;
	caller = MemoryContextSwitchTo(estimator->context);
	if (cutoff->index != estimator->index)
	{
		estimator->counts = estimator_counts(estimator);
		MemoryContextReset(estimator->context);
		estimator->index = cutoff->index;
		estimator->lists = begin_lists(estimator);
	}
	if (estimator->lists != NULL)
	{
		sort_keys_evaluate_terms(estimator->keys);
		admitted = admits_within(estimator, cutoff, shortlist_likely_bounds) &&
				   admits_within(estimator, cutoff, shortlist_sure_bounds);
	}
	MemoryContextSwitchTo(caller);
	return admitted;
}

SearchCounts
estimator_counts(const Estimator *estimator)
{
	SearchCounts counts = estimator->counts;

	for (int i = 0; estimator->lists != NULL && i < estimator->distances; i++)
		search_counts_add(&counts, shortlist_counts(estimator->lists[i]));
	return counts;
}
