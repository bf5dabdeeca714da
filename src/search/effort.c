/*
 * effort.c
 *	  Choosing a search's list size.
 */
#include "postgres.h"

#include "cache/area.h"
#include "catalog/options.h"
#include "catalog/settings.h"
#include "search/effort.h"
#include "search/query_kinds.h"

/*
 * The latest audit's, or else the stored one.  Use it before the next call for
 * another index.
 */
const Calibration *
calibration_in_force(const Store *store)
{
	const Calibration *audited = area_calibration(store);

	return audited ? audited : &store->calibration;
}

/* The list size that the user has asked for, or 0. */
int
effort_requested(const Store *store)
{
	return ooddiskann_search_list_size > 0
			   ? ooddiskann_search_list_size
			   : option_search_list_size(store->index);
}

/* The list size for the commonest queries.  "source" may be NULL. */
int
effort_choose(const Store *store, EffortSource *source)
{
	int size = effort_requested(store);
	EffortSource from =
		ooddiskann_search_list_size > 0 ? EFFORT_SETTING : EFFORT_OPTION;

	if (size == 0)
	{
		const QueryKind *kind = &calibration_in_force(store)->kinds[0];

		from = kind->held_out > 0 ? EFFORT_CALIBRATION : EFFORT_DEFAULT;
		size = kind->held_out > 0
				   ? (int) kind_list_size(kind, meta_row_counts(&store->meta),
										  ooddiskann_target_recall)
				   : DEFAULT_EFFORT;
	}
	if (source != NULL)
		*source = from;
	return size;
}

Effort
effort_under(const Store *store, const Calibration *calibration,
			 const float *placed)
{
	int size = effort_requested(store);
	Sketch sketch;
	int number;

	if (size > 0)
		return effort_fixed(size);
	query_sketch(placed, store->meta.shape.width, sketch);
	number = query_kind(calibration, sketch);
	return kind_effort(number == NO_KIND ? NULL : &calibration->kinds[number],
					   meta_row_counts(&store->meta),
					   ooddiskann_target_recall);
}

Effort
effort_for_query(const Store *store, const float *placed)
{
	return effort_under(store, calibration_in_force(store), placed);
}
