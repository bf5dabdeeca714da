/*
 * audit.c
 *	  Checking an index's answers against the truth.
 *
 * An audit calibrates each kind of query anew, and then searches for the most
 * recent queries just as a user would.  The results take effect in shared
 * memory.  They reach a page only if the stored ones have become wrong, so on
 * an unchanging table, and on a standby, an audit writes nothing.
 */
#include "postgres.h"

#include <math.h>
#include <sys/resource.h>

#include "access/xlog.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "backend/local_team.h"
#include "cache/area.h"
#include "catalog/settings.h"
#include "maintain/audit.h"
#include "maintain/due.h"
#include "search/search.h"

/* A recall this far below the target is no chance. */
#define SHORTFALL 0.03

/* The effort is chosen by the audited queries, so they vary less. */
#define LOGGED_SHORTFALL 0.02

/* The process's own, in seconds. */
static double
cpu_time(void)
{
	struct rusage usage;

	(void) getrusage(RUSAGE_SELF, &usage);
	return (double) (usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
		   1e-6 * (double) (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec);
}

/* The share of their ten nearest rows that the recent queries get. */
static double
measure_recall(Team *team, const Codes *codes, const QuerySets *sets,
			   const float *reaches)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann search", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Size width = codes->store->meta.shape.width;
	uint32 total = 0;

	for (Size q = 0; q < sets->recent; q++)
	{
		Search *search = search_begin_with(
			codes, sets->held_out.placed + q * width, &sets->calibration);
		uint32 found = 0;

		/* An index of fewer vectors than that cannot miss any. */
		while (search_next(search, search_list_size(search, RECALL_ROWS)))
			found += search->score <= reaches[q];
		total += isinf(reaches[q]) ? RECALL_ROWS : Min(found, RECALL_ROWS);
		MemoryContextReset(context);
		team_poll(team);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return (double) total / RECALL_ROWS / sets->recent;
}

/* Calibrates the kinds, and leaves none without a curve that holds. */
static Findings
measure(const Store *store, QuerySets *sets, const Changes *changes,
		void (*pause)(void), float4 *recall)
{
	Codes codes = codes_open(store, true);
	Team team = team_measuring(1);
	Findings findings = {0};

	calibrate_measure_memory(&team, sets->held_out.count);
	team = pausing_team(team.peak, pause);
	if (sets->held_out.count > 0)
		findings = calibrate_kinds(&team, &codes, &sets->held_out,
								   &sets->calibration);
	for (int number = 0; number < QUERY_KINDS; number++)
	{
		QueryKind *kind = &sets->calibration.kinds[number];

		if (findings.nodes[number] == 0 &&
			(changes->new_codes || kind->measured_at.rows == 0))
			*kind = (QueryKind) {0};
	}
	if (sets->held_out.count > 0 && sets->recent > 0)
		*recall =
			(float4) measure_recall(&team, &codes, sets, findings.reaches);
	return findings;
}

/* Returns why a repair is due, or notes that one is done. */
static RepairCause
weigh_repair(const Meta *meta, QuerySets *sets, const Findings *findings,
			 const Changes *changes)
{
	Calibration *calibration = &sets->calibration;
	RepairCause cause = REPAIR_NONE;

	for (int number = 0; number < QUERY_KINDS; number++)
	{
		QueryKind *kind = &calibration->kinds[number];
		KindFindings found = {
			sets->trainable[number], findings->nodes[number],
			rows_changed(calibration->shaped_at, meta_row_counts(meta))};

		if (found.nodes == 0 || kind->scant)
			continue;

		/* Real queries will set its cost, and teach it again. */
		if (sets->drawn[number])
		{
			kind->nodes = 0;
			kind->learned = 0;
			continue;
		}
		if (changes->reshaped)
			policy_note_repair(kind, &found, changes->cause);
		else
			cause = Max(cause, policy_repair(kind, &found));
	}
	if (changes->reshaped)
		calibration->shaped_at = meta_row_counts(meta);
	return RecoveryInProgress() ? REPAIR_NONE : cause;
}

/* Would the stored calibration fail this kind's queries after a restart? */
static bool
stored_kind_is_wrong(const Store *store, const QuerySets *sets, int number)
{
	const QueryKind *kind = &sets->calibration.kinds[number];
	RowCounts rows = meta_row_counts(&store->meta);
	int width = store->meta.shape.width;
	uint32 served = 0;

	for (Size q = 0; q < sets->held_out.count; q++)
	{
		const QueryKind *stored;
		Sketch sketch;
		int found;

		if (sets->held_out.kinds[q] != number)
			continue;
		query_sketch(sets->held_out.placed + q * width, width, sketch);
		found = query_kind(&store->calibration, sketch);
		if (found == NO_KIND)
			continue;
		stored = &store->calibration.kinds[found];
		served +=
			rows_changed(stored->measured_at, rows) == 0 &&
			curve_recall(kind, kind_list_size(stored, rows, USUAL_RECALL)) >=
				Min(USUAL_RECALL, kind->recall[0][EFFORT_STEPS - 1]) -
					SHORTFALL;
	}
	return served < kind->held_out / 2;
}

/* Stores what comes from enough queries, if it is needed. */
static void
save_if_needed(Store *store, const QuerySets *sets, const Findings *findings,
			   bool needed)
{
	Calibration calibration = sets->calibration;
	Upkeep upkeep = store->meta.upkeep;
	bool storable[QUERY_KINDS];

	for (int number = 0; number < QUERY_KINDS; number++)
	{
		storable[number] = !calibration.kinds[number].scant;
		if (storable[number] && findings->nodes[number] > 0)
			needed |= stored_kind_is_wrong(store, sets, number);
	}
	keep_kinds(&calibration, storable);
	if (RecoveryInProgress() || !needed ||
		(calibration.kinds[0].held_out == 0 && store->meta.calibrations == 0))
		return;
	upkeep.finished_at = GetCurrentTimestamp();
	if (sets->live >= AUDITED_QUERIES)
		upkeep.learned_queries = sets->live;
	calibration_save(store, &calibration, &upkeep);

	/* No commit does this for us, and a crash also takes the live queries. */
	XLogFlush(XactLastRecEnd);
}

static void
report_shortfall(const Store *store, const Audit *audit)
{
	const char *name = RelationGetRelationName(store->index);

	ereport(LOG, errhidecontext(true),
			errmsg("index \"%s\" has a recall of %.2f, below its target of %g",
				   name, audit->recall, audit->target),
			audit->fixed_size > 0
				? errdetail("Its search_list_size is fixed at %u.",
							audit->fixed_size)
				: errdetail("No effort that it may choose finds the nearest "
							"rows of its recent queries."),
			audit->fixed_size > 0
				? errhint("Reset search_list_size, as an option of the index "
						  "and as a setting.")
				: errhint("REINDEX it with more max_neighbors, or lower "
						  "ooddiskann.target_recall."));
}

static void
replace_audit(Audit *audit, const void *new)
{
	*audit = *(const Audit *) new;
}

/* "audit" has the results, and the state of the index that they are of. */
static void
publish(const Store *store, Calibration calibration, Audit *audit,
		double cpu_seconds)
{
	Audit last = area_audit(store);
	TimestampTz now = GetCurrentTimestamp();
	double debt = policy_audit_debt(due_audit_debt(&last, now), cpu_seconds);

	keep_kinds(&calibration, NULL);
	audit->at = area_set_calibration(store, &calibration, now) ? now : 0;
	audit->paid_at = now + (TimestampTz) (debt * USECS_PER_SEC);
	audit->calibrations = store->meta.calibrations;
	audit->fell_short = audit->queries > 0 && !audit->repair_due &&
						audit->recall < audit->target - LOGGED_SHORTFALL;
	if (audit->fell_short && !last.fell_short)
		report_shortfall(store, audit);
	area_update_audit(store, replace_audit, audit);
	query_store_classify(store);
}

/* Hold LOCK_MAINTAINER.  It leaves its garbage in the current context. */
AuditResult
audit_run(Store *store, QuerySets *sets, const Changes *changes,
		  void (*pause)(void))
{
	double began = cpu_time();
	Audit audit = {.queries = sets->recent,
				   .target = (float4) ooddiskann_target_recall,
				   .fixed_size = effort_requested(store),
				   .rows = meta_row_counts(&store->meta),
				   .generation = store->meta.generation,
				   .outlier_arrivals = store->meta.outliers.arrivals,
				   .kept_queries = sets->counts.recent,
				   .arrived_queries = sets->counts.arrived,
				   .compared_queries = sets->counts.arrived};
	RepairCause repair;
	Findings findings;

	findings = measure(store, sets, changes, pause, &audit.recall);
	repair = weigh_repair(&store->meta, sets, &findings, changes);
	audit.repair_due = repair != REPAIR_NONE;

	/* A repair's searches take their entry points from the page. */
	save_if_needed(store, sets, &findings,
				   changes->reshaped || audit.repair_due);
	publish(store, sets->calibration, &audit, cpu_time() - began);
	return (AuditResult) {audit.queries, audit.recall, repair};
}
