/*
 * curves.c
 *	  What a calibration says about effort and recall.
 *
 * These are pure functions, which call nothing of the server.
 */
#include "postgres.h"

#include <math.h>

#include "search/curves.h"

/* The effort for a recall grows no faster than this power of the rows. */
#define GROWTH_EXPONENT 0.4

/* A curve counts for nothing once this share of the rows has changed. */
#define USELESS_CHANGE 0.5

/* From 10 to about 8,600, in steps of a fifth. */
int
effort_at(int step)
{
	return (int) rint(RECALL_ROWS * exp2(step / 4.0));
}

uint32
depth_rows(int depth)
{
	static const uint32 rows[RECALL_DEPTHS] = {RECALL_ROWS, 100, 1000};

	return rows[depth];
}

/* The rows added or removed, whichever is more, as a share of today's. */
double
rows_changed(RowCounts then, RowCounts now)
{
	double added = (double) now.added_rows - (double) then.added_rows;
	double removed = (double) then.rows + added - (double) now.rows;

	return Max(Max(added, removed), 0) / (double) Max(now.rows, 1);
}

/* Of its ten nearest rows, what a list of this size found. */
double
curve_recall(const QueryKind *kind, double list_size)
{
	const float4 *recall = kind->recall[0];
	int step = 1;
	double share;

	while (step < EFFORT_STEPS - 1 && effort_at(step) < list_size)
		step++;
	share = (list_size - effort_at(step - 1)) /
			(effort_at(step) - effort_at(step - 1));
	return recall[step - 1] +
		   Min(Max(share, 0), 1) * (recall[step] - recall[step - 1]);
}

/* The list that reached a recall and a margin, or 0 if none did. */
static double
list_reaching(const float4 *recall, double target, double margin)
{
	int step = 0;

	target = Min(target + margin * sqrt(target * (1 - target)), 1);
	while (step < EFFORT_STEPS && !(recall[step] >= target))
		step++;
	if (step == EFFORT_STEPS)
		return 0;
	if (step == 0 || !(recall[step - 1] < target))
		return effort_at(step);
	return effort_at(step - 1) + (effort_at(step) - effort_at(step - 1)) *
									 (target - recall[step - 1]) /
									 (recall[step] - recall[step - 1]);
}

/*
 * It aims a little high, since falling short is the worse mistake; more at the
 * greater depths, which few queries have measured.
 */
double
curve_effort(const QueryKind *kind, int depth, double target)
{
	return list_reaching(kind->recall[depth], target,
						 depth == 0 ? 0.25 / sqrt(kind->held_out) : 0.04);
}

static uint32
grown_size(const QueryKind *kind, RowCounts now, double size)
{
	double growth = (double) now.rows / Max(kind->measured_at.rows, 1);

	size *= pow(Max(growth, 1), GROWTH_EXPONENT);
	return size < MAX_LIST_SIZE ? (uint32) ceil(size) : MAX_LIST_SIZE;
}

/* For ten rows.  A target that was never reached gets the largest effort. */
uint32
kind_list_size(const QueryKind *kind, RowCounts now, double target)
{
	double size = curve_effort(kind, 0, target);

	return grown_size(kind, now,
					  size > 0 ? size : effort_at(EFFORT_STEPS - 1));
}

/* "kind" is NULL for a query of none. */
Effort
kind_effort(const QueryKind *kind, RowCounts now, double target)
{
	Effort effort = effort_fixed(DEFAULT_EFFORT);

	/* Caution goes with the digits of the target. */
	effort.full_caution = (float) (log(Max(1 - target, 1e-4)) / log(0.05));
	effort.caution = effort.full_caution;
	if (kind == NULL)
		return effort;

	effort.list_size = kind_list_size(kind, now, target);
	effort.few_size = grown_size(
		kind, now,
		list_reaching(kind->few_recall, target, 0.35 / sqrt(kind->held_out)));
	for (int depth = 1; depth < RECALL_DEPTHS; depth++)
		effort.deep_sizes[depth - 1] =
			grown_size(kind, now, curve_effort(kind, depth, target));
	effort.caution *=
		(float) Min(rows_changed(kind->measured_at, now) / USELESS_CHANGE, 1);
	effort.usual_error = kind->error;
	effort.least_reach = kind->least_reach;
	effort.usual_reach = kind->reach;
	return effort;
}
