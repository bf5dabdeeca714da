/*
 * due.c
 *	  What maintenance an index needs.
 *
 * This gathers the facts for policy.c, from the metapage and shared memory.
 * Work that was interrupted is simply still due.  Only a search requests an
 * audit, so an index that nobody searches has none.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "utils/timestamp.h"

#include "catalog/settings.h"
#include "learn/calibrate.h"
#include "maintain/due.h"
#include "maintain/live_queries.h"
#include "search/effort.h"

/* A requested audit that this many queries have not got is overdue. */
#define OVERDUE_QUERIES 1000

static double
seconds_between(TimestampTz from, TimestampTz to)
{
	return (double) (to - from) / USECS_PER_SEC;
}

/* The steps that the metapage calls for.  A sample knows no new rows. */
int
due_for_rows(const Store *store)
{
	const Calibration *calibration = &store->calibration;

	return policy_steps_for_rows(&store->meta,
								 calibration->of_sample
									 ? (RowCounts) {0}
									 : calibration->kinds[0].measured_at);
}

static bool
has_queries(const Store *store, QueryCounts counts)
{
	return store->meta.rows >= MIN_TRAINING_ROWS &&
		   (store->meta.held_out > 0 ||
			counts.recent >= MIN_CALIBRATION_QUERIES);
}

/*
 * A pass that was cut short may have changed what the curves describe.  An
 * audit finds any repair that is left, unless the live queries have gone.
 */
static int
steps_to_finish(const Store *store)
{
	QueryCounts counts = live_queries_counts(store);

	if (store->meta.drawn.size > 0 && counts.recent < LEAST_TRAINING_QUERIES &&
		!meta_has_bare_codes(&store->meta) &&
		live_queries_obstacle(store) == NULL)
		return STEP_TRAIN;
	return has_queries(store, counts) ? STEP_CALIBRATE : 0;
}

int
due_steps(const Store *store)
{
	Audit audit = area_audit(store);
	int steps = due_for_rows(store);

	if (audit.requested)
		steps |= STEP_AUDIT;
	if (audit.repair_due)
		steps |= STEP_LEARN;

	if (store->meta.upkeep.unfinished > 0)
		steps |= steps_to_finish(store);
	return steps;
}

bool
due_is_put_off(const Meta *meta)
{
	return meta->upkeep.unfinished > 0 &&
		   policy_is_put_off(&meta->upkeep,
							 seconds_between(meta->upkeep.started_at,
											 GetCurrentTimestamp()));
}

/*
 * Those that may be taken unasked.  Repairs may keep failing, but linking and
 * the effort must follow regardless.
 */
int
due_now(const Store *store)
{
	int steps = due_steps(store);

	if (RecoveryInProgress())
		return steps & STEP_AUDIT;
	return due_is_put_off(&store->meta) ? steps & (STEP_LINK | STEP_AUDIT)
										: steps;
}

/* See News.debt_seconds. */
double
due_audit_debt(const Audit *audit, TimestampTz now)
{
	return seconds_between(now, audit->paid_at);
}

/* All but the debt. */
static News
gather_news(const Store *store, const Audit *audit, QueryCounts counts)
{
	const Meta *meta = &store->meta;
	bool audited = audit->at != 0;
	RowCounts then =
		audited ? audit->rows : store->calibration.kinds[0].measured_at;

	/* The count starts again if the queries are evicted. */
	News news = {
		.has_queries = has_queries(store, counts),
		.queries = counts.arrived - (counts.arrived >= audit->arrived_queries
										 ? audit->arrived_queries
										 : 0),
		.kept_growth = (double) counts.recent / Max(audit->kept_queries, 1),
		.outliers =
			audited && audit->outlier_arrivals != meta->outliers.arrivals,
		.other_traffic = audit->traffic_changed,
		.cpu_seconds = audit->cpu_seconds};

	if (then.rows > 0 || meta->held_out > 0)
		news.rows = rows_changed(then, meta_row_counts(meta));
	return news;
}

/* Would an audit that a user asks for have anything new to measure? */
bool
due_audit_has_news(const Store *store)
{
	Audit audit = area_audit(store);
	News news = gather_news(store, &audit, live_queries_counts(store));

	return news.has_queries && (news.queries > 0 || news.rows > 0);
}

/* What a search has noticed, which counts only for the audit that it saw. */
static void
note_sighting(Audit *audit, const void *arg)
{
	const Audit *seen = arg;

	if (audit->paid_at != seen->paid_at)
		return;
	audit->compared_queries =
		Max(audit->compared_queries, seen->compared_queries);
	audit->traffic_changed |= seen->traffic_changed;
	audit->requested |= seen->requested;
}

/* Call this for each query.  Returns whether an audit or a repair is due. */
bool
due_notice_query(const Store *store)
{
	QueryCounts counts = live_queries_counts(store);
	Audit audit;
	News news;

	if (!has_queries(store, counts))
		return false;
	audit = area_audit(store);
	if (audit.at != 0 && !audit.traffic_changed &&
		counts.arrived >= audit.compared_queries + AUDITED_QUERIES)
	{
		uint64 earlier = audit.compared_queries;

		/* First, so that other searches do not compare them too. */
		audit.compared_queries = counts.arrived;
		area_update_audit(store, note_sighting, &audit);
		audit.traffic_changed = live_queries_differ(store, earlier);
		area_update_audit(store, note_sighting, &audit);
	}

	news = gather_news(store, &audit, counts);
	if (!audit.requested && policy_wants_audit(&news))
	{
		news.debt_seconds = due_audit_debt(&audit, GetCurrentTimestamp());
		audit.requested = policy_allows_audit(&news);
		if (audit.requested)
			area_update_audit(store, note_sighting, &audit);
	}
	return audit.requested || audit.repair_due;
}

/*
 * Call this after an audit.  The searches that ran beside it could not ask for
 * the next, and may have been the last for a while.
 */
void
due_notice_arrivals(const Store *store)
{
	Audit audit = area_audit(store);

	if (gather_news(store, &audit, live_queries_counts(store)).queries >=
		AUDITED_QUERIES)
		(void) due_notice_query(store);
}

/*
 * Gives the recall at ten rows that today's queries get with this session's
 * settings, or returns false if that is not known.
 */
bool
measured_recall(const Store *store, double *recall)
{
	QueryCounts counts = live_queries_counts(store);
	Audit audit = area_audit(store);
	News news = gather_news(store, &audit, counts);
	int list_size = effort_choose(store, NULL);
	const Calibration *calibration = calibration_in_force(store);

	if (calibration->kinds[0].held_out > 0)
		*recall = curve_recall(&calibration->kinds[0], list_size);

	/* A user's sample stands for the traffic until there is some. */
	if (audit.at == 0)
		return calibration->of_sample && calibration->kinds[0].held_out > 0 &&
			   news.rows == 0 && store->meta.upkeep.unfinished == 0 &&
			   counts.recent < MIN_CALIBRATION_QUERIES;

	/* It would not see its traffic change. */
	if (!calibration->of_sample && live_queries_obstacle(store) != NULL)
		return false;
	if (audit.queries == 0 || !policy_audit_stands(&news) ||
		(audit.requested && news.queries >= OVERDUE_QUERIES) ||
		live_queries_differ(store, audit.compared_queries) ||
		(news.rows > 0 && live_queries_have_new_answers(store)))
		return false;
	if (audit.target != (float4) ooddiskann_target_recall ||
		audit.fixed_size != (uint32) effort_requested(store))
		return calibration->kinds[0].held_out > 0;
	*recall = audit.recall;
	return true;
}
