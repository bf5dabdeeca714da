/*
 * due.c
 *	  What maintenance an index needs.
 *
 * It follows from the metapage and the live queries alone, so work that was
 * interrupted is simply still due.  Each step waits for a fixed share of the
 * rows to change, which keeps its cost a row constant.
 */
#include "postgres.h"

#include "port/pg_bitutils.h"
#include "utils/timestamp.h"

#include "maintain/due.h"
#include "maintain/lesson.h"
#include "maintain/live_queries.h"
#include "search/effort.h"

/* Fewer pending rows than this cost a query next to nothing. */
#define DUE_BACKLOG 128

/* Shares of the rows: new since the training, or new and unlike its rows. */
#define NEW_SHARE 0.5
#define MISFIT_SHARE 0.1

/* And those changed since the stitching or the calibration. */
#define STALE_SHARE 0.2

/* The wait after a pass that did not finish.  It doubles with each other. */
#define FIRST_WAIT_SECONDS 4
#define MAX_DOUBLINGS 10

const char *
step_name(Step step)
{
	static const char *const names[] = {
		"link", "learn", "train", "recode", "survey", "stitch", "calibrate"};

	return names[pg_rightmost_one_pos32(step)];
}

/* Are many rows unlike those that the codes were trained on? */
bool
has_drifted(const Meta *meta)
{
	return (double) meta->upkeep.misfits >= MISFIT_SHARE * (double) meta->rows;
}

/* The steps that the metapage calls for, given queries to do them with. */
int
due_for_rows(const Store *store)
{
	const Meta *meta = &store->meta;
	const Upkeep *upkeep = &meta->upkeep;
	double rows = (double) meta->rows;
	int steps = 0;

	if (meta->backlog_count >= DUE_BACKLOG)
		steps |= STEP_LINK;
	if (upkeep->unrecoded > 0)
		steps |= STEP_RECODE;
	else if (meta->trained && meta->outliers.generation != meta->generation)
		steps |= STEP_SURVEY;
	if (meta->rows < MIN_TRAINING_ROWS)
		return steps;

	if (!meta_has_bare_codes(meta) &&
		(!meta->trained || has_drifted(meta) ||
		 (double) (meta->added_rows - upkeep->added_at_training) >=
			 NEW_SHARE * rows))
		steps |= STEP_TRAIN;
	if ((double) (meta->added_rows - upkeep->added_at_stitching) >=
		STALE_SHARE * rows)
		steps |= STEP_STITCH;

	/* A pass that was cut short may have changed what the curves describe. */
	if (calibration_staleness(store) >= STALE_SHARE || upkeep->unfinished > 0)
		steps |= STEP_CALIBRATE;
	return steps;
}

int
due_steps(const Store *store)
{
	int steps = due_for_rows(store);

	if (!lesson_is_possible(store))
		steps &= ~(STEP_STITCH | STEP_CALIBRATE);

	/* Live queries make their first calibration as they become news. */
	if (store->meta.held_out == 0 &&
		(store->calibration.kinds[0].judges == 0 ||
		 live_queries_count(store) < LEAST_LEARNED))
		steps &= ~STEP_CALIBRATE;
	if (live_queries_are_news(store))
		steps |= STEP_LEARN;
	return steps;
}

/* Has a pass failed, or begun, too recently to start another unasked? */
bool
due_is_put_off(const Meta *meta)
{
	uint32 unfinished = meta->upkeep.unfinished;
	int64 waited;

	if (unfinished == 0)
		return false;
	waited = (GetCurrentTimestamp() - meta->upkeep.started_at) / USECS_PER_SEC;
	return waited >= 0 && waited < FIRST_WAIT_SECONDS
									   << Min(unfinished - 1, MAX_DOUBLINGS);
}
