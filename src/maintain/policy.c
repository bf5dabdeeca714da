/*
 * policy.c
 *	  When an index is audited, trained and repaired.
 *
 * Audits are cheap and change no page, so any news is reason for one, within a
 * budget.  Repairs are dear, and follow only from what an audit has measured.
 *
 * These are pure functions, which call nothing of the server.
 */
#include "postgres.h"

#include "maintain/policy.h"
#include "quantize/quantizer.h"
#include "search/curves.h"

/* Fewer pending rows than this cost a query next to nothing. */
#define DUE_BACKLOG 128

/* Shares of the rows: new since the training, or new and unlike its rows. */
#define NEW_SHARE 0.5
#define MISFIT_SHARE 0.1

/* The wait after a pass that did not finish.  It doubles with each other. */
#define FIRST_WAIT_SECONDS 4
#define MAX_DOUBLINGS 10

/* Audits get this share of a core, and each a worker that costs this much. */
#define AUDIT_SHARE 0.02
#define WORKER_CPU_SECONDS 0.1

/* Those that cannot wait may run this many ahead of the budget. */
#define CREDIT_AUDITS 6

/* An audit no longer speaks for the index once this share of rows is new. */
#define OUTDATING_ROWS 0.05

/* It is worth learning again from this many times the queries. */
#define QUERY_GROWTH 1.4

/*
 * A rise in cost that calls for a repair.  The first is beyond an audit's
 * noise.  The second is not, so it needs a share of new rows to explain it.
 */
#define SURE_RISE 1.5
#define LIKELY_RISE 1.1
#define EXPLAINING_ROWS 0.1

const char *
step_name(Step step)
{
	static const char *const names[] = {"link",	  "audit",	  "learn",
										"train",  "recode",	  "survey",
										"stitch", "calibrate"};

	return names[__builtin_ctz(step)];
}

/* Are many rows unlike those that the codes were trained on? */
bool
policy_many_misfits(const Meta *meta)
{
	return (double) meta->upkeep.misfits >= MISFIT_SHARE * (double) meta->rows;
}

static bool
rows_outgrow_codes(const Meta *meta)
{
	return (double) (meta->added_rows - meta->upkeep.added_at_training) >=
			   NEW_SHARE * (double) meta->rows ||
		   policy_many_misfits(meta);
}

/*
 * The steps that need no queries.  While audits follow the rows, only they
 * call for new codes.  Rows that nobody searches, as in a bulk load, give an
 * audit nothing to measure, yet they are linked by their codes.
 */
int
policy_steps_for_rows(const Meta *meta, RowCounts calibrated_at)
{
	const Upkeep *upkeep = &meta->upkeep;
	bool is_audited =
		calibrated_at.rows > 0 &&
		rows_changed(calibrated_at, meta_row_counts(meta)) < NEW_SHARE / 2;
	int steps = 0;

	if (meta->backlog_count >= DUE_BACKLOG)
		steps |= STEP_LINK;
	if (upkeep->unrecoded > 0)
		steps |= STEP_RECODE;
	else if (meta->trained && meta->outliers.generation != meta->generation)
		steps |= STEP_SURVEY;
	if (meta->rows >= MIN_TRAINING_ROWS && !meta_has_bare_codes(meta) &&
		(!meta->trained || (!is_audited && rows_outgrow_codes(meta))))
		steps |= STEP_TRAIN;
	return steps;
}

/* Has a pass failed, or begun, too recently to start another unasked? */
bool
policy_is_put_off(const Upkeep *upkeep, double waited_seconds)
{
	return upkeep->unfinished > 0 && waited_seconds >= 0 &&
		   waited_seconds < FIRST_WAIT_SECONDS
								<< Min(upkeep->unfinished - 1, MAX_DOUBLINGS);
}

/* Could an audit find something new? */
bool
policy_wants_audit(const News *news)
{
	return news->has_queries &&
		   (news->queries >= AUDITED_QUERIES || news->rows > 0);
}

/* Does the last audit's recall still hold, as far as can be told? */
bool
policy_audit_stands(const News *news)
{
	return news->rows < OUTDATING_ROWS && !news->outliers &&
		   !news->other_traffic;
}

bool
policy_allows_audit(const News *news)
{
	bool urgent =
		!policy_audit_stands(news) || news->kept_growth >= QUERY_GROWTH;

	return news->debt_seconds <=
		   (urgent ? CREDIT_AUDITS * policy_audit_debt(0, news->cpu_seconds)
				   : 0);
}

/* The debt after another audit.  Idle time earns no credit. */
double
policy_audit_debt(double debt_seconds, double cpu_seconds)
{
	return Max(debt_seconds, 0) +
		   (cpu_seconds + WORKER_CPU_SECONDS) / AUDIT_SHARE;
}

RepairCause
policy_repair(const QueryKind *kind, const KindFindings *found)
{
	if (found->trainable >= Max(AUDITED_QUERIES, QUERY_GROWTH * kind->learned))
		return REPAIR_QUERIES;
	if (found->nodes > SURE_RISE * kind->nodes)
		return REPAIR_COST;
	return found->rows >= EXPLAINING_ROWS &&
				   found->nodes > LIKELY_RISE * kind->nodes
			   ? REPAIR_ROWS
			   : REPAIR_NONE;
}

/*
 * Training is most of a repair's work.  New rows that the codes fit lack only
 * their stitched edges.
 */
bool
policy_repair_trains(const Meta *meta, RepairCause cause,
					 bool codes_use_queries)
{
	if (meta_has_bare_codes(meta))
		return false;
	if (cause == REPAIR_ROWS)
		return !meta->shape.query_edges || rows_outgrow_codes(meta);
	return cause == REPAIR_COST || codes_use_queries;
}

/*
 * Takes what was found after a repair as the new normal.  On the same rows
 * neither figure falls, so traffic that comes back causes no second repair.
 */
void
policy_note_repair(QueryKind *kind, const KindFindings *found,
				   RepairCause cause)
{
	if (cause == REPAIR_COST && found->rows < EXPLAINING_ROWS)
		kind->nodes = Max(kind->nodes, found->nodes);
	else
		kind->nodes = found->nodes;

	/* That one may have left the codes as they were. */
	if (cause != REPAIR_ROWS)
		kind->learned = Max(kind->learned, found->trainable);
}
