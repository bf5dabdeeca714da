/*
 * stopping.c
 *	  When a search ends.
 *
 * The paper's search ends when its list is settled.  That is right only for
 * the rows and queries for which the list's size was chosen, so ours goes on
 * while it has reason to.  These are pure functions, which need no server.
 */
#include <math.h>

#include "search/stopping.h"

/*
 * The first rows need only this share of their effort settled.  See
 * has_gained_lately() for the rest, and for how it falls with the margin.
 */
#define SETTLED_SHARE 0.3F
#define MARGIN_DECAY 3.0F

/* With full caution, it reads this many times what its last gain took. */
#define PATIENCE 3.0F

/* A list of this size allows for all of the codes' slack. */
#define SURE_LIST 280

/* Rounding matters from this share of the tenth row's distance on. */
#define COARSE_SHARE 0.25F

Effort
effort_fixed(uint32_t list_size)
{
	return (Effort) {.list_size = list_size,
					 .usual_error = INFINITY,
					 .least_reach = -INFINITY,
					 .usual_reach = INFINITY};
}

/* How many nodes a search for ten rows must settle at this effort. */
static double
settled_size(double size)
{
	return size <= RECALL_ROWS
			   ? size
			   : RECALL_ROWS + floor(SETTLED_SHARE * (size - RECALL_ROWS));
}

/* Its inverse, as far as the effort goes.  The rules watch only ten rows. */
static float
watched_size(const Effort *effort, uint32_t list_size)
{
	return fminf((float) effort->list_size,
				 RECALL_ROWS +
					 (float) (list_size - RECALL_ROWS + 1) / SETTLED_SHARE);
}

/* Between two measured ranks, a size grows as a power of the rank. */
static double
size_between(double rank, double rows, double size, double next_rows,
			 double next_size)
{
	return size *
		   pow(next_size / size, log(rank / rows) / log(next_rows / rows));
}

/* The effort for ten rows or fewer. */
static double
shallow_size(const Effort *effort, double rows)
{
	if (effort->few_size == 0 || effort->caution > 0 || rows >= RECALL_ROWS)
		return effort->list_size;
	return size_between(fmax(rows, FEW_RECALL_ROWS), FEW_RECALL_ROWS,
						fmin(effort->few_size, effort->list_size), RECALL_ROWS,
						effort->list_size);
}

/* Enough on all data that we have tried, and often twice that. */
static double
ample_size(double first, double rank)
{
	return first * pow(rank / RECALL_ROWS, 0.7) + 2 * (rank - RECALL_ROWS);
}

/* 0 if no depth was measured. */
static double
measured_size(const Effort *effort, double first, double rank)
{
	double rows = RECALL_ROWS;
	double size = first;

	for (int depth = 0; depth < 2 && effort->deep_sizes[depth] > 0; depth++)
	{
		double next = fmax(effort->deep_sizes[depth], fmax(size, 10 * rows));

		if (rank <= 10 * rows)
			return size_between(rank, rows, size, 10 * rows, next);
		rows *= 10;
		size = next;
	}
	return rows > RECALL_ROWS ? size * rank / rows : 0;
}

/*
 * The list that must be settled for the rows up to this rank, from 1, to be
 * found as surely as the effort promises.  It never falls as the rank rises.
 *
 * The curves were measured on searches that return nothing before their end,
 * so only the ranks up to such a "limit" may do with their sizes.
 */
double
effort_for_rank(const Effort *effort, uint32_t first_rows_cost, uint32_t rank,
				uint32_t limit)
{
	double first;
	double measured;
	double ample;
	double trust;

	if (rank <= RECALL_ROWS)
		return fmax(settled_size(shallow_size(
						effort, rank <= limit ? limit : RECALL_ROWS)),
					rank);

	/* Later rows deserve the trouble that the first ones took. */
	first = fmax(settled_size(fmax(effort->list_size, RECALL_ROWS)),
				 0.8 * first_rows_cost);
	measured = measured_size(effort, first, rank);
	ample =
		ample_size(fmax(first, fmin(effort->list_size, DEFAULT_EFFORT)), rank);
	ample = fmax(ample, measured);
	if (rank > limit || measured == 0)
		return ample;
	trust = effort->caution > 0
				? fmax(1 - effort->caution / effort->full_caution, 0)
				: 1;
	return trust * measured + (1 - trust) * ample;
}

/* Is it unlike the searches by which its effort was measured? */
bool
stopping_is_unusual(const Effort *effort, const SearchProgress *progress)
{
	return progress->reach > effort->usual_reach ||
		   progress->reach < effort->least_reach ||
		   progress->code_error > effort->usual_error;
}

/* A longer list allows for more of their error. */
static bool
codes_may_hide_a_row(const Effort *effort, const SearchProgress *progress,
					 float size)
{
	float share =
		logf(size / RECALL_ROWS) / logf((float) SURE_LIST / RECALL_ROWS);

	share = share > effort->caution ? share : effort->caution;
	share = share < 1.5F ? share : 1.5F;
	return progress->next - progress->code_slack * share < progress->reach;
}

/*
 * Rows that lie far closer to each other than to the index's centre round to
 * nearly the same vector.  Only the table can order them, so it needs all.
 */
static bool
rounding_may_hide_a_row(const SearchProgress *progress)
{
	float rounding = progress->rounding;
	float distance;

	if (rounding * rounding <= COARSE_SHARE * COARSE_SHARE * progress->reach ||
		rounding == 0)
		return false;
	distance = sqrtf(progress->reach) + 2 * rounding;
	return progress->next < distance * distance;
}

/*
 * That means within a list's worth of reads, or fewer the farther the next
 * node lies beyond the nearest rows.  Easy queries thus leave work to hard
 * ones.
 */
static bool
has_gained_lately(const SearchProgress *progress, float size)
{
	float margin = progress->next - progress->reach;
	float lately = size - RECALL_ROWS;

	if (margin > 0 && progress->spread > 0 && isfinite(margin))
		lately *= expf(-MARGIN_DECAY * margin / progress->spread);
	return (float) (progress->vertices - progress->last_gain) < lately;
}

/* For a search whose list is settled, and which has a candidate left. */
GoOn
stopping_rule(const Effort *effort, const SearchProgress *progress,
			  uint32_t list_size)
{
	float patience = PATIENCE * (float) progress->last_gain;
	float watched;

	if (list_size < RECALL_ROWS)
		return GO_NO_FURTHER;
	watched = watched_size(effort, list_size);
	if (codes_may_hide_a_row(effort, progress,
							 fmaxf(watched, (float) list_size)))
		return GO_ON_FOR_CODES;
	if (rounding_may_hide_a_row(progress))
		return GO_ON_FOR_ROUNDING;
	if (has_gained_lately(progress, watched))
		return GO_ON_FOR_GAINS;
	if ((float) progress->vertices <
		effort->caution *
			(patience > DEFAULT_EFFORT ? patience : DEFAULT_EFFORT))
		return GO_ON_FOR_CAUTION;
	return GO_NO_FURTHER;
}
