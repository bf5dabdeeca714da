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
double
cpu_time(void)
{
	struct rusage usage;

	(void) getrusage(RUSAGE_SELF, &usage);
	return (double) (usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) +
		   1e-6 * (double) (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec);
}

/* The rows that have a vertex's vector, up to ten. */
static uint32
rows_of(const Store *store, NodeId id, DiskNode *node)
{
	uint32 rows = 0;

	for (int read = 0;
		 read < RECALL_ROWS && id != NO_NODE &&
		 store_read_node(store, id, node) && node->role != NODE_FREE;
		 read++)
	{
		rows += ItemPointerIsValid(&node->row);
		id = node->role == NODE_DUPLICATE ? node->next : node->duplicate;
	}
	return rows;
}

/* Of its ten nearest rows, how many a query gets. */
static uint32
rows_found(Search *search, const Truth *truth)
{
	const Store *store = search->codes->store;
	DiskNode *node = store_new_node(store);
	uint32 wanted = 0;
	uint32 found = 0;
	float reach = 0;

	for (int rank = 0; rank < RECALL_ROWS && wanted < RECALL_ROWS; rank++)
	{
		Neighbor answer = neighbor_of_key(truth->nearest[rank]);

		reach = answer.distance;
		wanted += rows_of(store, answer.id, node);
	}
	while (search_next(search, search_list_size(search, RECALL_ROWS)))
		if (search->score <= reach)
			found += rows_of(store, search->id, node);

	/* It cannot miss rows that the index does not have. */
	return Min(found + RECALL_ROWS - Min(wanted, RECALL_ROWS), RECALL_ROWS);
}

/* The share of their ten nearest rows that the recent queries get. */
static double
measure_recall(Team *team, const Codes *codes, const QuerySets *sets,
			   const Truth *truths)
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

		total += rows_found(search, &truths[q]);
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
			(float4) measure_recall(&team, &codes, sets, findings.truths);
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

/*
 * "audit" has the results, and the state of the index that they are of.  One
 * that is no routine only puts the next off, and adds nothing to a debt.
 */
static void
publish(const Store *store, Calibration calibration, Audit *audit,
		bool is_routine)
{
	Audit last = area_audit(store);
	TimestampTz now = GetCurrentTimestamp();
	double owed = due_audit_debt(&last, now);
	double debt = Max(
		policy_audit_debt(is_routine ? owed : 0, audit->cpu_seconds), owed);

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
	double began = cpu_time() - changes->cpu_seconds;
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
	audit.cpu_seconds = (float4) (cpu_time() - began);
	publish(store, sets->calibration, &audit, changes->is_routine);
	return (AuditResult) {audit.queries, audit.recall, repair};
}
