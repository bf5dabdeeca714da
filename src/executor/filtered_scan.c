/*
 * filtered_scan.c
 *	  The plan node that feeds a top-N node with a table's nearer rows.
 *
 * It is an unordered scan that may leave out rows beyond the top-N node's
 * cutoff.  strategy.c names the rows to try.  Each is fetched under the
 * query's snapshot and put to the whole filter by ExecScan(), at most once.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/multixact.h"
#include "access/tableam.h"
#include "catalog/index.h"
#include "common/hashfn.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "pgstat.h"
#include "storage/predicate.h"
#include "storage/procarray.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "compat.h"
#include "executor/array_params.h"
#include "executor/filtered_scan.h"
#include "executor/index_query.h"
#include "executor/strategy.h"
#include "graph/neighbors.h"

typedef struct TriedRow
{
	uint64 row;
	char status;
} TriedRow;

#define SH_PREFIX tried
#define SH_ELEMENT_TYPE TriedRow
#define SH_KEY_TYPE uint64
#define SH_KEY row
#define SH_HASH_KEY(table, key) murmurhash32((uint32) ((key) ^ (key) >> 32))
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static pg_attribute_unused()
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

typedef struct FilteredScan
{
	CustomScanState node;
	NearestPlan plan;
	Relation index;
	PlanState *bitmap;
	ExprState *expressions[SCAN_THRESHOLD + 1];
	Cutoff *cutoff;
	IndexFetchTableData *fetch;

	/* One pass. */
	MemoryContext context;
	Strategy *strategy;
	Source source; /* of the current row */
	TableScanDesc table;
	tried_hash *tried;
	uint64 bitmap_tries;
	uint64 *next_tried; /* in the table's order */
	bool finished;

	/* All passes, for EXPLAIN. */
	bool used[SOURCE_NONE + 1];
	SearchCounts counts;
} FilteredScan;

static void
begin_scan(CustomScanState *node, EState *estate, int flags)
{
	FilteredScan *scan = (FilteredScan *) node;
	CustomScan *plan = (CustomScan *) node->ss.ps.plan;
	Relation heap = node->ss.ss_currentRelation;
	List *filter = plan->scan.plan.qual;

	/* The server has prepared for virtual tuples, which have no TID. */
	ExecInitScanTupleSlot(estate, &node->ss, RelationGetDescr(heap),
						  table_slot_callbacks(heap));
	node->ss.ps.subPlan = NIL;
	ExecAssignScanProjectionInfo(&node->ss);
	if (!(flags & EXEC_FLAG_EXPLAIN_ONLY))
		filter = hash_array_params(filter, &node->ss.ps);
	node->ss.ps.qual = ExecInitQual(filter, &node->ss.ps);

	scan->plan = nearest_plan_unpack(plan->custom_private);
	for (int i = SCAN_QUERY; i < list_length(plan->custom_exprs); i++)
		scan->expressions[i] =
			ExecInitExpr(list_nth(plan->custom_exprs, i), &node->ss.ps);
	if (plan->custom_plans != NIL)
	{
		scan->bitmap =
			ExecInitNode(linitial(plan->custom_plans), estate, flags);
		node->custom_ps = list_make1(scan->bitmap);
		if (scan->plan.shares_subplans &&
			nearest_has_changing_hash(&node->ss.ps))
			scan->bitmap = NULL;
	}
	if (flags & EXEC_FLAG_EXPLAIN_ONLY)
		return;
	scan->index =
		index_open(scan->plan.index,
				   exec_rt_fetch(plan->scan.scanrelid, estate)->rellockmode);
	scan->fetch = table_index_fetch_begin(heap);
	scan->context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann scan", ALLOCSET_DEFAULT_SIZES);
}

/* The distance past which the filter rejects every row, with some margin. */
static double
find_threshold(FilteredScan *scan, NullableDatum query)
{
	const NearestPlan *plan = &scan->plan;
	PlanState *node = &scan->node.ss.ps;
	NullableDatum other;
	double limit;
	bool isnull;

	if (!plan->has_threshold || query.isnull)
		return INFINITY;

	/* Two subqueries that look alike are different parameters. */
	other = nearest_evaluate(node, scan->expressions[SCAN_THRESHOLD_QUERY]);
	if (other.isnull || !datumIsEqual(query.value, other.value, false, -1))
		return INFINITY;

	limit = DatumGetFloat8(ExecEvalExprSwitchContext(
		scan->expressions[SCAN_THRESHOLD], node->ps_ExprContext, &isnull));
	if (isnull)
		return -RANK_INFINITY;
	if (isnan(limit))
		return INFINITY;
	limit = Max(Min(limit, RANK_INFINITY), -RANK_INFINITY);
	return (limit - plan->offset) / plan->slope +
		   1e-12 * (fabs(limit) + fabs(plan->offset)) / fabs(plan->slope);
}

static void
start_pass(FilteredScan *scan)
{
	StrategyInput input = {.plan = &scan->plan,
						   .heap = scan->node.ss.ss_currentRelation,
						   .index = scan->index,
						   .snapshot = scan->node.ss.ps.state->es_snapshot,
						   .bitmap = scan->bitmap,
						   .cutoff = scan->cutoff};

	PredicateLockRelation(scan->index, input.snapshot);
	input.query =
		nearest_evaluate(&scan->node.ss.ps, scan->expressions[SCAN_QUERY]);
	input.threshold = find_threshold(scan, input.query);
	scan->strategy = strategy_begin(&input);
}

/* Notes the row for as long as another source may repeat it. */
static bool
is_first_try(FilteredScan *scan, ItemPointer tuple)
{
	uint64 key = (uint64) itemptr_encode(tuple);
	bool known;

	if (scan->source == SOURCE_BITMAP && ++scan->bitmap_tries > BITMAP_TRIAL)
		return scan->tried == NULL || tried_lookup(scan->tried, key) == NULL;
	if (scan->tried == NULL)
		scan->tried = tried_create(scan->context, 256, NULL);
	(void) tried_insert(scan->tried, key, &known);
	return !known;
}

static bool
fetch_row(FilteredScan *scan, ItemPointer row, TupleTableSlot *slot)
{
	bool call_again = false;
	bool dead = false;

	if (!table_index_fetch_tuple(scan->fetch, row,
								 scan->node.ss.ps.state->es_snapshot, slot,
								 &call_again, &dead))
	{
		if (dead)
			strategy_row_is_dead(scan->strategy);
		return false;
	}
	pgstat_count_heap_fetch(scan->index);
	return true;
}

static void
begin_table(FilteredScan *scan)
{
	uint32 count = scan->tried ? scan->tried->members : 0;
	tried_iterator iterator;

	/* Not a synchronized scan, so that its rows come in order. */
	scan->table = table_beginscan_strat(scan->node.ss.ss_currentRelation,
										scan->node.ss.ps.state->es_snapshot, 0,
										NULL, true, false);
	scan->next_tried =
		palloc_extended((count + 1) * sizeof(uint64), MCXT_ALLOC_HUGE);
	scan->next_tried[count] = PG_UINT64_MAX;
	if (count == 0)
		return;
	tried_start_iterate(scan->tried, &iterator);
	for (uint32 i = 0; i < count; i++)
		scan->next_tried[i] = tried_iterate(scan->tried, &iterator)->row;
	keys_sort(scan->next_tried, count);
}

static bool
is_near_enough(FilteredScan *scan)
{
	MemoryContext caller = MemoryContextSwitchTo(scan->context);
	bool admitted = strategy_admits(scan->strategy,
									scan->node.ss.ss_ScanTupleSlot->tts_tid);

	MemoryContextSwitchTo(caller);
	return admitted;
}

static bool
next_from_table(FilteredScan *scan, TupleTableSlot *slot)
{
	while (table_scan_getnextslot(scan->table, ForwardScanDirection, slot))
	{
		uint64 key = (uint64) itemptr_encode(&slot->tts_tid);

		while (*scan->next_tried < key)
			scan->next_tried++;

		/* With a threshold, the filter itself would measure the row. */
		if (*scan->next_tried != key &&
			(!scan->plan.has_threshold || is_near_enough(scan)))
			return true;
		CHECK_FOR_INTERRUPTS();
	}
	return false;
}

static bool
next_from_strategy(FilteredScan *scan, TupleTableSlot *slot)
{
	for (;;)
	{
		ItemPointerData row;
		Source source = strategy_next(scan->strategy, &row);

		scan->source = source;
		scan->used[source] = true;
		if (source == SOURCE_TABLE)
			begin_table(scan);
		if (source >= SOURCE_TABLE)
			return source == SOURCE_TABLE && next_from_table(scan, slot);
		pgstat_count_index_tuples(scan->index, 1);
		if (fetch_row(scan, &row, slot) && is_first_try(scan, &slot->tts_tid))
			return true;
	}
}

static void
finish_pass(FilteredScan *scan)
{
	if (scan->strategy != NULL && !scan->finished)
	{
		last_scan_counts = strategy_counts(scan->strategy);
		search_counts_add(&scan->counts, last_scan_counts);
		scan->used[SOURCE_GRAPH] |=
			strategy_has_used(scan->strategy, SOURCE_GRAPH);
		scan->used[SOURCE_BITMAP] |=
			strategy_has_used(scan->strategy, SOURCE_BITMAP);
	}
	scan->finished = true;
}

/* It errs towards yes, which only costs looking at more rows. */
static bool
seems_locked(TupleTableSlot *slot)
{
	BufferHeapTupleTableSlot *row = (BufferHeapTupleTableSlot *) slot;
	TransactionId locker;
	uint16 flags;

	LockBuffer(row->buffer, BUFFER_LOCK_SHARE);
	flags = row->base.tuple->t_data->t_infomask;
	locker = HeapTupleHeaderGetRawXmax(row->base.tuple->t_data);
	LockBuffer(row->buffer, BUFFER_LOCK_UNLOCK);

	if (flags & HEAP_XMAX_INVALID || HEAP_LOCKED_UPGRADED(flags))
		return false;
	if (!HEAP_XMAX_IS_LOCKED_ONLY(flags))
		return true;
	if (flags & HEAP_XMAX_IS_MULTI)
		return MultiXactIdIsRunning(locker, true);
	return TransactionIdIsInProgress(locker);
}

static TupleTableSlot *
next_candidate(ScanState *node)
{
	FilteredScan *scan = (FilteredScan *) node;
	TupleTableSlot *slot = node->ss_ScanTupleSlot;
	bool found;

	if (scan->cutoff == NULL)
		elog(ERROR, "an ooddiskann scan has no top-N node above it");
	if (scan->finished || scan->cutoff->closed)
		found = false;
	else if (scan->table != NULL)
		found = next_from_table(scan, slot);
	else
	{
		MemoryContext caller = MemoryContextSwitchTo(scan->context);

		if (scan->strategy == NULL)
			start_pass(scan);
		found = next_from_strategy(scan, slot);
		MemoryContextSwitchTo(caller);
	}
	scan->cutoff->seems_locked =
		found && scan->cutoff->skips && seems_locked(slot);
	if (found)
		return slot;
	finish_pass(scan);
	return ExecClearTuple(slot);
}

/* There is no condition besides the filter. */
static bool
recheck_candidate(ScanState *node, TupleTableSlot *slot)
{
	return true;
}

static TupleTableSlot *
exec_scan(CustomScanState *node)
{
	FilteredScan *scan = (FilteredScan *) node;
	TupleTableSlot *slot;

	do
		slot = ExecScan(&node->ss, next_candidate, recheck_candidate);
	while (!TupIsNull(slot) && scan->table != NULL &&
		   !scan->plan.has_threshold && !is_near_enough(scan));
	return slot;
}

static void
end_pass(FilteredScan *scan)
{
	ExecClearTuple(scan->node.ss.ss_ScanTupleSlot);
	if (scan->table != NULL)
		table_endscan(scan->table);
	if (scan->strategy != NULL)
		strategy_end(scan->strategy);
	MemoryContextReset(scan->context);
	scan->strategy = NULL;
	scan->source = SOURCE_LISTS;
	scan->table = NULL;
	scan->tried = NULL;
	scan->bitmap_tries = 0;
	scan->finished = false;
}

static void
rescan(CustomScanState *node)
{
	FilteredScan *scan = (FilteredScan *) node;

	end_pass(scan);
	table_index_fetch_reset(scan->fetch);
	ExecScanReScan(&node->ss);
	if (scan->bitmap != NULL && node->ss.ps.chgParam != NULL)
		UpdateChangedParamSet(scan->bitmap, node->ss.ps.chgParam);
}

static void
end_scan(CustomScanState *node)
{
	FilteredScan *scan = (FilteredScan *) node;

	if (scan->index != NULL)
	{
		end_pass(scan);
		table_index_fetch_end(scan->fetch);
		index_close(scan->index, NoLock);
	}
	if (node->custom_ps != NIL)
		ExecEndNode(linitial(node->custom_ps));
}

/* Without ANALYZE, the ways that the scan chooses from at first. */
static const char *
strategy_name(const FilteredScan *scan, bool analyze)
{
	static const char *const names[] = {[SOURCE_GRAPH] = "graph",
										[SOURCE_BITMAP] = "bitmap",
										[SOURCE_TABLE] = "table"};
	bool rival = scan->cutoff != NULL && scan->cutoff->plan->has_rival;
	StringInfoData used;

	if (!analyze && scan->bitmap != NULL)
		return "graph or bitmap";
	if (!analyze)
		return rival ? "graph" : "graph or table";
	initStringInfo(&used);
	for (int source = SOURCE_GRAPH; source <= SOURCE_TABLE; source++)
		if (scan->used[source])
			appendStringInfo(&used, "%s%s", used.len > 0 ? ", " : "",
							 names[source]);
	return used.len > 0 ? used.data : "none";
}

static void
explain_scan(CustomScanState *node, List *ancestors, ExplainState *es)
{
	FilteredScan *scan = (FilteredScan *) node;
	CustomScan *plan = (CustomScan *) node->ss.ps.plan;

	nearest_explain(node, list_nth(plan->custom_exprs, SCAN_DISTANCE),
					strategy_name(scan, es->analyze), &scan->counts, ancestors,
					es);
	if (scan->plan.keys.column != 0)
		ExplainPropertyText("Join Key Index",
							get_rel_name(scan->plan.keys.index), es);
}

static const CustomExecMethods exec_methods = {.CustomName = "ooddiskann scan",
											   .BeginCustomScan = begin_scan,
											   .ExecCustomScan = exec_scan,
											   .EndCustomScan = end_scan,
											   .ReScanCustomScan = rescan,
											   .ExplainCustomScan =
												   explain_scan};

static Node *
create_scan(CustomScan *plan)
{
	FilteredScan *scan = palloc0(sizeof(FilteredScan));

	NodeSetTag(scan, T_CustomScanState);
	scan->node.methods = &exec_methods;
	return (Node *) scan;
}

const CustomScanMethods filtered_scan_methods = {
	.CustomName = "ooddiskann scan", .CreateCustomScanState = create_scan};

bool
is_filtered_scan(const PlanState *node)
{
	return IsA(node, CustomScanState) &&
		   ((const CustomScanState *) node)->methods == &exec_methods;
}

/* Puts the scans that drive a top-N node's search under its cutoff. */
void
filtered_scans_attach(PlanState *node, Cutoff *cutoff)
{
	check_stack_depth();
	if (IsA(node, AppendState))
		for (int i = 0; i < ((AppendState *) node)->as_nplans; i++)
			filtered_scans_attach(((AppendState *) node)->appendplans[i],
								  cutoff);
	else if (is_filtered_scan(node))
		((FilteredScan *) node)->cutoff = cutoff;
	else if (outerPlanState(node) != NULL)
		filtered_scans_attach(outerPlanState(node), cutoff);
}
