/*
 * effort.c
 *	  Choosing a search's list size.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/options.h"
#include "catalog/settings.h"
#include "search/effort.h"
#include "search/query_kinds.h"

/* The effort for a recall grows no faster than this power of the rows. */
#define GROWTH_EXPONENT 0.4

/* A calibration counts for nothing once this share of the rows has changed. */
#define USELESS_STALENESS 0.5

/* From 10 to about 8,600, in steps of a fifth. */
int
effort_at(int step)
{
	return (int) rint(RECALL_ROWS * exp2(step / 4.0));
}

/*
 * Aims half a standard error high, since falling short is the worse mistake.
 * A target that the curve never reaches gets the largest effort.
 */
static double
effort_for_recall(const QueryKind *kind, double target)
{
	const float4 *recall = kind->recall;
	int step = 0;

	target += 0.25 * sqrt(target * (1 - target) / kind->judges);
	target = Min(target, 1);
	while (step < EFFORT_STEPS - 1 && !(recall[step] >= target))
		step++;
	if (step == 0 || !(recall[step] >= target && recall[step - 1] < target))
		return effort_at(step);
	return effort_at(step - 1) + (effort_at(step) - effort_at(step - 1)) *
									 (target - recall[step - 1]) /
									 (recall[step] - recall[step - 1]);
}

/* What a kind's judges got from a list of this size. */
double
calibration_recall(const QueryKind *kind, double list_size)
{
	int step = 1;
	double share;

	while (step < EFFORT_STEPS - 1 && effort_at(step) < list_size)
		step++;
	share = (list_size - effort_at(step - 1)) /
			(effort_at(step) - effort_at(step - 1));
	return kind->recall[step - 1] +
		   Min(Max(share, 0), 1) *
			   (kind->recall[step] - kind->recall[step - 1]);
}

/* The rows added or removed since the calibration, as a share of all. */
double
calibration_staleness(const Store *store)
{
	const Meta *meta = &store->meta;
	const Calibration *calibration = &store->calibration;
	double added =
		(double) meta->added_rows - (double) calibration->added_rows;
	double removed = (double) calibration->rows + added - (double) meta->rows;

	return Max(Max(added, removed), 0) / (double) Max(meta->rows, 1);
}

static int
calibrated_size(const Store *store, const QueryKind *kind)
{
	double growth =
		(double) store->meta.rows / Max(store->calibration.rows, 1);
	double size = effort_for_recall(kind, ooddiskann_target_recall) *
				  pow(Max(growth, 1), GROWTH_EXPONENT);

	return size < MAX_LIST_SIZE ? (int) ceil(size) : MAX_LIST_SIZE;
}

/* The list size that the user has asked for, or 0. */
static int
requested_size(const Store *store)
{
	return ooddiskann_search_list_size > 0
			   ? ooddiskann_search_list_size
			   : option_search_list_size(store->index);
}

/* The list size for the commonest queries.  "source" may be NULL. */
int
effort_choose(const Store *store, EffortSource *source)
{
	const QueryKind *kind = &store->calibration.kinds[0];
	int size = requested_size(store);
	EffortSource from =
		ooddiskann_search_list_size > 0 ? EFFORT_SETTING : EFFORT_OPTION;

	if (size == 0)
	{
		from = kind->judges > 0 ? EFFORT_CALIBRATION : EFFORT_DEFAULT;
		size =
			kind->judges > 0 ? calibrated_size(store, kind) : DEFAULT_EFFORT;
	}
	if (source != NULL)
		*source = from;
	return size;
}

Effort
effort_for_query(const Store *store, const float *placed)
{
	const Meta *meta = &store->meta;
	Effort effort = effort_fixed(requested_size(store));
	float sketch[SKETCH_WIDTH];
	const QueryKind *kind;
	int number;

	if (effort.list_size > 0)
		return effort;

	/* Caution goes with the digits of the target. */
	effort.full_caution =
		(float) (log(Max(1 - ooddiskann_target_recall, 1e-4)) / log(0.05));
	query_sketch(placed, meta->shape.width, sketch);
	number = query_kind(&store->calibration, sketch);
	if (number == NO_KIND)
	{
		effort.list_size = DEFAULT_EFFORT;
		effort.caution = effort.full_caution;
		return effort;
	}

	kind = &store->calibration.kinds[number];
	effort.list_size = calibrated_size(store, kind);
	effort.caution =
		effort.full_caution *
		(float) Min(calibration_staleness(store) / USELESS_STALENESS, 1);
	effort.usual_error = kind->error;
	effort.least_reach = kind->least_reach;
	effort.usual_reach = kind->reach;
	return effort;
}
