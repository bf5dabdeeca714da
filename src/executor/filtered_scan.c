/*
 * filtered_scan.c
 *	  The plan node that feeds a top-N node with a table's nearer rows.
 *
 * It is an unordered scan that may leave out rows beyond the top-N node's
 * cutoff.  strategy.c names the rows to try.  Each is fetched under the
 * query's snapshot and put to the whole filter, at most once.
 *
 * The filter is not left to ExecScan(), which would count the rows that row
 * security hides.  That count tells how near they are.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/heapam.h"
#include "access/multixact.h"
#include "access/tableam.h"
#include "catalog/index.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "pgstat.h"
#include "storage/predicate.h"
#include "storage/procarray.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "compat.h"
#include "executor/array_params.h"
#include "executor/demand.h"
#include "executor/filtered_scan.h"
#include "executor/index_query.h"
#include "executor/key_map.h"
#include "executor/strategy.h"
#include "graph/neighbors.h"

typedef struct FilteredScan
{
	CustomScanState node;
	ScanPlan plan;
	Relation index;
	BitmapSource *bitmap;
	List *filter; /* an ExprState for each condition, or NULL to be hashed */
	List *expressions[SCAN_NEAREST + 1];
	Cutoff *cutoff;
	IndexFetchTableData *fetch;

	/* One pass, which searches for each query in turn. */
	MemoryContext context;
	List *conditions; /* NIL until it has begun */
	ScanPlan estimates;
	int query;
	Strategy *strategy;
	Source source;		  /* of the current row */
	ItemPointerData root; /* of its HOT chain, by which the index knows it */
	TableScanDesc table;
	keymap_hash *tried;
	uint64 bitmap_tries;
	uint64 *next_tried; /* in the table's order */
	BlockNumber roots_block;
	OffsetNumber roots[MaxHeapTuplesPerPage];
	int64 buffers; /* that the backend had read at the last row */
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
	ListCell *cell;

	/* The server has prepared for virtual tuples, which have no TID. */
	compat_init_scan_slot(estate, &node->ss, RelationGetDescr(heap),
						  table_slot_callbacks(heap));
	node->ss.ps.subPlan = NIL;
	node->ss.ps.qual = NULL;
	ExecAssignScanProjectionInfo(&node->ss);
	foreach (cell, plan->scan.plan.qual)
		scan->filter = lappend(scan->filter,
							   tests_array_param(lfirst(cell))
								   ? NULL
								   : ExecInitExpr(lfirst(cell), &node->ss.ps));

	nearest_unpack(linitial(plan->custom_private), &scan->plan,
				   sizeof(ScanPlan));
	scan->cutoff = (Cutoff *) DatumGetPointer(
		estate->es_param_exec_vals[scan->plan.cutoff_param].value);
	for (int i = SCAN_QUERIES; i <= SCAN_NEAREST; i++)
		scan->expressions[i] =
			ExecInitExprList(list_nth(plan->custom_exprs, i), &node->ss.ps);
	scan->bitmap = bitmap_source_init(node, &scan->plan, flags);
	if (flags & EXEC_FLAG_EXPLAIN_ONLY)
		return;
	scan->index =
		index_open(scan->plan.index,
				   exec_rt_fetch(plan->scan.scanrelid, estate)->rellockmode);
	scan->fetch = compat_begin_fetching(heap);
	scan->context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann scan", ALLOCSET_DEFAULT_SIZES);
}

/*
 * The planner takes an array that it cannot see to have ten values.  Each is
 * likely to have a row at least, and more show when the bitmap is read.
 */
static void
correct_estimates(FilteredScan *scan, int keys)
{
	ScanPlan *plan = &scan->estimates;
	double factor = Max(keys / Max(plan->bitmap_rows, 1), 1);

	plan->share = Min(plan->share * factor, 1);
	plan->bitmap_rows *= factor;
	plan->bitmap_price += keys * PRICE_DESCENT;
}

static void
compile_filter(FilteredScan *scan)
{
	PlanState *node = &scan->node.ss.ps;
	MemoryContext caller = MemoryContextSwitchTo(scan->context);
	int keys = -1;
	ListCell *clause;
	ListCell *state;

	forboth (clause, node->plan->qual, state, scan->filter)
		scan->conditions =
			lappend(scan->conditions,
					lfirst(state) != NULL
						? lfirst(state)
						: hash_array_param(lfirst(clause), node, &keys));
	scan->estimates = scan->plan;
	if (keys >= 0 && scan->plan.array_lookup)
		correct_estimates(scan, keys);
	MemoryContextSwitchTo(caller);
}

/* Tests the conditions in the planner's order, as row security requires. */
static bool
passes_filter(ScanState *node, TupleTableSlot *slot)
{
	FilteredScan *scan = (FilteredScan *) node;
	ExprContext *context = node->ps.ps_ExprContext;
	ListCell *cell;

	if (scan->conditions == NIL)
		compile_filter(scan);
	ResetExprContext(context);
	context->ecxt_scantuple = slot;
	foreach (cell, scan->conditions)
	{
		bool hashed =
			list_nth(scan->filter, foreach_current_index(cell)) == NULL;
		bool isnull;
		Datum passes;

		/* A hash table is made in the query's memory, but is of one pass. */
		if (hashed)
			context->ecxt_per_query_memory = scan->context;
		passes = ExecEvalExprSwitchContext(lfirst(cell), context, &isnull);
		context->ecxt_per_query_memory = node->ps.state->es_query_cxt;
		if (isnull || !DatumGetBool(passes))
		{
			InstrCountFiltered1(node, !scan->cutoff->plan->secret);
			return false;
		}
	}
	return true;
}

/*
 * The distance beyond which a threshold rejects every row, with some margin.
 * "side" is 1 if it rejects the far ones, and -1 if the near.
 */
static double
find_threshold(FilteredScan *scan, NullableDatum query, int side)
{
	List *operands =
		scan->expressions[side > 0 ? SCAN_FARTHEST : SCAN_NEAREST];
	Threshold form = side > 0 ? scan->plan.farthest : scan->plan.nearest;
	PlanState *node = &scan->node.ss.ps;
	NullableDatum other;
	double limit;
	bool isnull;

	if (operands == NIL || query.isnull || scan->cutoff->whole)
		return side * (double) INFINITY;

	/* Two subqueries that look alike are different parameters. */
	other = nearest_evaluate(node, linitial(operands));
	if (other.isnull || !datumIsEqual(query.value, other.value, false, -1))
		return side * (double) INFINITY;

	limit = DatumGetFloat8(ExecEvalExprSwitchContext(
		lsecond(operands), node->ps_ExprContext, &isnull));
	if (isnull)
		return -RANK_INFINITY;
	if (isnan(limit))
		return side * (double) INFINITY;
	limit = Max(Min(limit, RANK_INFINITY), -RANK_INFINITY);
	return (limit - form.offset) / form.slope +
		   side * 1e-12 * (fabs(limit) + fabs(form.offset)) / fabs(form.slope);
}

static void
start_search(FilteredScan *scan)
{
	StrategyInput input = {.plan = &scan->estimates,
						   .heap = scan->node.ss.ss_currentRelation,
						   .index = scan->index,
						   .snapshot = scan->node.ss.ps.state->es_snapshot,
						   .bitmap = scan->bitmap,
						   .cutoff = scan->cutoff};

	if (scan->conditions == NIL)
		compile_filter(scan);
	PredicateLockRelation(scan->index, input.snapshot);
	input.query = nearest_evaluate(
		&scan->node.ss.ps,
		list_nth(scan->expressions[SCAN_QUERIES], scan->query));
	input.farthest = find_threshold(scan, input.query, 1);
	input.nearest = find_threshold(scan, input.query, -1);
	scan->strategy = strategy_begin(&input);
}

static void
count_search(FilteredScan *scan)
{
	SearchCounts counts = strategy_counts(scan->strategy);

	search_counts_add(&scan->counts, counts);
	search_counts_add(scan->cutoff->counts, counts);
	for (Source source = SOURCE_GRAPH; source <= SOURCE_BITMAP; source++)
		scan->used[source] |= strategy_has_used(scan->strategy, source);
}

static bool
has_several_queries(const FilteredScan *scan)
{
	return list_length(scan->expressions[SCAN_QUERIES]) > 1;
}

/* With no reach to heed, the last search has given every row. */
static bool
start_next_search(FilteredScan *scan)
{
	if (scan->cutoff->closed || isinf(scan->cutoff->reach) ||
		++scan->query == list_length(scan->expressions[SCAN_QUERIES]))
		return false;
	count_search(scan);
	strategy_end(scan->strategy);
	start_search(scan);
	return true;
}

/* Notes the row for as long as another source may repeat it. */
static bool
is_first_try(FilteredScan *scan, ItemPointer tuple)
{
	uint64 key = (uint64) itemptr_encode(tuple);
	bool known;

	if (scan->source == SOURCE_BITMAP && ++scan->bitmap_tries > BITMAP_TRIAL &&
		(!has_several_queries(scan) || scan->cutoff->boundless ||
		 scan->cutoff->wanted == ALL_ROWS))
		return scan->tried == NULL || keymap_lookup(scan->tried, key) == NULL;
	if (scan->tried == NULL)
		scan->tried = keymap_create(scan->context, 256, NULL);
	(void) keymap_insert(scan->tried, key, &known);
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
	if (!scan->cutoff->plan->secret)
		pgstat_count_heap_fetch(scan->index);
	return true;
}

static void
begin_table(FilteredScan *scan)
{
	uint32 count = scan->tried ? scan->tried->members : 0;
	keymap_iterator iterator;

	scan->cutoff->exhaustive = true;
	scan->roots_block = InvalidBlockNumber;

	/* Not a synchronized scan, so that its rows come in order. */
	scan->table = table_beginscan_strat(scan->node.ss.ss_currentRelation,
										scan->node.ss.ps.state->es_snapshot, 0,
										NULL, true, false);
	scan->next_tried =
		palloc_extended((count + 1) * sizeof(uint64), MCXT_ALLOC_HUGE);
	scan->next_tried[count] = PG_UINT64_MAX;
	if (count == 0)
		return;
	keymap_start_iterate(scan->tried, &iterator);
	for (uint32 i = 0; i < count; i++)
		scan->next_tried[i] = keymap_iterate(scan->tried, &iterator)->key;
	keys_sort(scan->next_tried, count);
}

/* The scan's pin keeps a page's chains from being pruned. */
static void
find_root(FilteredScan *scan, TupleTableSlot *slot)
{
	BufferHeapTupleTableSlot *row = (BufferHeapTupleTableSlot *) slot;
	OffsetNumber root;

	scan->root = slot->tts_tid;
	if (!HeapTupleIsHeapOnly(row->base.tuple))
		return;
	if (scan->roots_block != ItemPointerGetBlockNumber(&scan->root))
	{
		scan->roots_block = ItemPointerGetBlockNumber(&scan->root);
		LockBuffer(row->buffer, BUFFER_LOCK_SHARE);
		heap_get_root_tuples(BufferGetPage(row->buffer), scan->roots);
		LockBuffer(row->buffer, BUFFER_LOCK_UNLOCK);
	}
	root = scan->roots[ItemPointerGetOffsetNumber(&scan->root) - 1];
	if (OffsetNumberIsValid(root))
		ItemPointerSetOffsetNumber(&scan->root, root);
}

static bool
is_near_enough(FilteredScan *scan, TupleTableSlot *slot)
{
	MemoryContext caller;
	bool admitted;

	find_root(scan, slot);
	if (has_several_queries(scan))
		return true;
	caller = MemoryContextSwitchTo(scan->context);
	admitted = strategy_admits(scan->strategy, scan->root);
	MemoryContextSwitchTo(caller);
	return admitted;
}

static bool
next_from_table(FilteredScan *scan, TupleTableSlot *slot)
{
	/* With a threshold, the filter itself would measure the row. */
	bool measures = scan->expressions[SCAN_FARTHEST] != NIL ||
					scan->expressions[SCAN_NEAREST] != NIL;

	while (table_scan_getnextslot(scan->table, ForwardScanDirection, slot))
	{
		uint64 key = (uint64) itemptr_encode(&slot->tts_tid);

		CHECK_FOR_INTERRUPTS();
		while (*scan->next_tried < key)
			scan->next_tried++;
		if (*scan->next_tried != key &&
			(!measures || is_near_enough(scan, slot)) &&
			passes_filter(&scan->node.ss, slot) &&
			(measures || is_near_enough(scan, slot)))
			return true;
	}
	return false;
}

/* Returns false at the end, and when the table is to be read instead. */
static bool
fetch_candidate(FilteredScan *scan, TupleTableSlot *slot)
{
	if (scan->strategy == NULL)
		start_search(scan);
	for (;;)
	{
		ItemPointerData row;

		scan->source = strategy_next(scan->strategy, &row);
		scan->used[scan->source] = true;
		if (scan->source == SOURCE_NONE && start_next_search(scan))
			continue;
		if (scan->source == SOURCE_TABLE)
			begin_table(scan);
		if (scan->source >= SOURCE_TABLE)
			return false;
		pgstat_count_index_tuples(scan->index, !scan->cutoff->plan->secret);
		scan->root = row;
		if (fetch_row(scan, &row, slot) && is_first_try(scan, &slot->tts_tid))
			return true;
	}
}

static bool
next_row(FilteredScan *scan, TupleTableSlot *slot)
{
	while (scan->table == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(scan->context);
		bool found = fetch_candidate(scan, slot);

		MemoryContextSwitchTo(caller);
		if (found && passes_filter(&scan->node.ss, slot))
			return true;
		if (scan->source == SOURCE_NONE)
			return false;
	}
	return next_from_table(scan, slot);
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

static int64
buffers_read(void)
{
	return pgBufferUsage.shared_blks_hit + pgBufferUsage.shared_blks_read +
		   pgBufferUsage.local_blks_hit + pgBufferUsage.local_blks_read;
}

/*
 * What is read between two calls shows what the joins really cost.  A hash
 * join gives a row before the next call, or else after the last.
 */
static TupleTableSlot *
next_passing_row(ScanState *node)
{
	FilteredScan *scan = (FilteredScan *) node;
	TupleTableSlot *slot = node->ss_ScanTupleSlot;
	Cutoff *cutoff = scan->cutoff;
	bool found;

	if (scan->finished)
		return ExecClearTuple(slot);
	if (scan->strategy != NULL)
		cutoff->join_buffers += buffers_read() - scan->buffers;
	found = !cutoff->closed && next_row(scan, slot);
	scan->buffers = buffers_read();
	cutoff->seems_locked = found && cutoff->skips && seems_locked(slot);
	cutoff->index =
		found && scan->source >= SOURCE_BITMAP ? scan->index : NULL;
	cutoff->row = scan->root;
	if (found)
		return slot;
	if (scan->strategy != NULL)
		count_search(scan);
	scan->finished = true;
	return ExecClearTuple(slot);
}

static TupleTableSlot *
exec_scan(CustomScanState *node)
{
	return ExecScan(&node->ss, next_passing_row, passes_filter);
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
	scan->conditions = NIL;
	scan->query = 0;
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
	if (node->custom_ps != NIL && node->ss.ps.chgParam != NULL)
		UpdateChangedParamSet(linitial(node->custom_ps), node->ss.ps.chgParam);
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
	if (scan->bitmap != NULL)
		bitmap_source_end(scan->bitmap);
}

/* Without ANALYZE, the ways that the scan chooses from at first. */
static const char *
strategy_name(const FilteredScan *scan, bool analyze)
{
	static const char *const names[] = {[SOURCE_GRAPH] = "graph",
										[SOURCE_BITMAP] = "bitmap",
										[SOURCE_TABLE] = "table"};
	bool fallback = scan->cutoff->plan->has_fallback;
	StringInfoData used;

	if (!analyze && scan->cutoff->plan->key == KEY_UNBOUNDED &&
		scan->expressions[SCAN_FARTHEST] == NIL)
		return scan->bitmap != NULL ? "bitmap or table" : "table";
	if (!analyze && scan->bitmap != NULL)
		return "graph or bitmap";
	if (!analyze)
		return fallback ? "graph" : "graph or table";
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
	bool analyze = es->analyze && !scan->cutoff->plan->secret;
	List *conditions = list_nth(plan->custom_exprs, SCAN_BTREE_CONDITIONS);

	nearest_explain_order(node, scan->plan.index,
						  list_nth(plan->custom_exprs, SCAN_DISTANCES),
						  ancestors, es);
	ExplainPropertyText("Strategy", strategy_name(scan, analyze), es);
	if (analyze)
		nearest_explain_counts(scan->counts, es);
	if (OidIsValid(scan->plan.btree))
		ExplainPropertyText("Filter Index", get_rel_name(scan->plan.btree),
							es);
	if (conditions != NIL)
		nearest_explain_expression(node, "Index Cond",
								   (Node *) make_ands_explicit(conditions),
								   ancestors, es);
	if (scan->plan.join_keys.column != 0)
		ExplainPropertyText("Join Key Index",
							get_rel_name(scan->plan.join_keys.index), es);
	if (scan->plan.group_keys.column != 0)
		ExplainPropertyText("Group Key Index",
							get_rel_name(scan->plan.group_keys.index), es);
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
