/*
 * top_n.c
 *	  The plan node that returns the nearest of its input's rows, in order.
 *
 * It is a bounded sort that shows its input the distance of the last wanted
 * row so far.  Nothing is left out before that many rows have passed every
 * filter and join, and nothing is returned before the input has ended.  So the
 * count and the order are right, however poor the search.
 *
 * Over a join it can have two inputs with the same rows: the graph search with
 * nested loops, and the plan that would run without the index.  If the search
 * concedes, its rows are dropped and the rival runs.
 */
#include "postgres.h"

#include "access/genam.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "lib/binaryheap.h"
#include "miscadmin.h"
#include "storage/predicate.h"
#include "utils/memutils.h"
#include "utils/tuplesort.h"

#include "executor/demand.h"
#include "executor/filtered_scan.h"
#include "executor/index_query.h"
#include "executor/top_n.h"
#include "search/effort.h"
#include "search/shortlist.h"

/* A consumer that outlasts its rows gets this many times as many. */
#define REFILL_GROWTH 16

typedef struct Input
{
	PlanState *node;
	bool started; /* since its last rescan */
	uint64 runs;  /* to the end, for EXPLAIN */
} Input;

typedef struct TopN
{
	CustomScanState node;
	NearestPlan plan;
	Input search;
	Input rival;
	JoinMeter joins;
	Relation index; /* open if the rival's rows can be judged by their codes */
	ExprState *vector;
	ExprState *query;
	FmgrInfo distance;
	TupleTableSlot *sorted;
	Demand demand;
	bool demand_known;
	SearchCounts counts; /* of judging the rival's rows */

	/* One round of reading the input and returning the best. */
	MemoryContext context;
	Cutoff cutoff;
	NullableDatum argument;
	bool has_argument;
	binaryheap *best; /* the ranks of the wanted rows, the worst first */
	Tuplesortstate *sort;
	uint64 readable; /* a bounded sort must not be read past its bound */

	/* What earlier rounds have returned. */
	double floor;
	double *returned; /* their ranks, if locks may fail */
	Size returned_count;
	Size returned_capacity;
	bool finished;
} TopN;

static void
begin_top_n(CustomScanState *node, EState *estate, int flags)
{
	TopN *top = (TopN *) node;
	CustomScan *plan = (CustomScan *) node->ss.ps.plan;
	ListCell *cell;

	top->plan = nearest_plan_unpack(plan->custom_private);
	top->cutoff.plan = &top->plan;
	top->floor = -INFINITY;
	foreach (cell, plan->custom_plans)
		node->custom_ps =
			lappend(node->custom_ps, ExecInitNode(lfirst(cell), estate,
												  flags & ~EXEC_FLAG_REWIND));
	if (nearest_has_changing_hash(&node->ss.ps))
	{
		top->plan.repeatable = false;
		top->plan.has_search = !top->plan.has_rival;
	}
	if (top->plan.has_search)
	{
		top->search.node = linitial(node->custom_ps);
		filtered_scans_attach(top->search.node, &top->cutoff);
	}
	if (top->plan.has_rival)
		top->rival.node = llast(node->custom_ps);
	top->vector =
		ExecInitExpr(list_nth(plan->custom_exprs, TOP_N_VECTOR), &node->ss.ps);
	top->query =
		ExecInitExpr(list_nth(plan->custom_exprs, TOP_N_QUERY), &node->ss.ps);
	if (flags & EXEC_FLAG_EXPLAIN_ONLY)
		return;

	if (top->plan.has_rival)
		join_meter_attach(&top->joins, top->search.node);
	if (top->plan.row_column != 0)
		top->index = index_open(top->plan.index, AccessShareLock);
	fmgr_info(top->plan.function, &top->distance);
	top->sorted = ExecInitExtraTupleSlot(
		estate, node->ss.ss_ScanTupleSlot->tts_tupleDescriptor,
		&TTSOpsMinimalTuple);
	top->context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann top-N", ALLOCSET_DEFAULT_SIZES);
}

static int
compare_ranks(Datum a, Datum b, void *unused)
{
	return (DatumGetFloat8(a) > DatumGetFloat8(b)) -
		   (DatumGetFloat8(a) < DatumGetFloat8(b));
}

static void
end_round(TopN *top)
{
	ExecClearTuple(top->node.ss.ss_ScanTupleSlot);
	ExecClearTuple(top->sorted);
	if (top->sort != NULL)
		tuplesort_end(top->sort);
	top->sort = NULL;
	top->has_argument = false;
	MemoryContextReset(top->context);
}

static void
begin_round(TopN *top, uint64 wanted, bool ties)
{
	TupleDesc columns = top->sorted->tts_tupleDescriptor;
	AttrNumber key = (AttrNumber) columns->natts;
	Oid less = Float8LessOperator;
	Oid collation = InvalidOid;
	bool nulls_first = false;
	MemoryContext caller;

	end_round(top);
	caller = MemoryContextSwitchTo(top->context);
	if (wanted >
		Min((Size) work_mem * 1024 / 2, MaxAllocSize / 2) / sizeof(Datum))
		wanted = ALL_ROWS;
	top->cutoff = (Cutoff) {.wanted = wanted,
							.ties = ties,
							.skips = top->demand.skips,
							.rank = INFINITY,
							.plan = &top->plan,
							.joins = &top->joins};
	join_meter_reset(&top->joins);
	top->best = wanted == ALL_ROWS
					? NULL
					: binaryheap_allocate((int) wanted, compare_ranks, NULL);
	top->sort =
		tuplesort_begin_heap(columns, 1, &key, &less, &collation, &nulls_first,
							 work_mem, NULL, TUPLESORT_ALLOWBOUNDED);
	top->readable = ties ? ALL_ROWS : wanted;
	if (top->readable != ALL_ROWS)
		tuplesort_set_bound(top->sort, (int64) wanted);
	MemoryContextSwitchTo(caller);
}

static double
rank_of(const NearestPlan *plan, NullableDatum distance)
{
	double value;

	if (distance.isnull)
		return plan->nulls_first ? -RANK_NULL : RANK_NULL;
	value = DatumGetFloat8(distance.value);
	if (isnan(value))
		return plan->nans_first ? -RANK_NAN : RANK_NAN;
	return Max(Min(value, RANK_INFINITY), -RANK_INFINITY);
}

static void
count_row(TopN *top, double rank)
{
	Cutoff *cutoff = &top->cutoff;

	if (++cutoff->found <= cutoff->wanted && top->best != NULL)
		binaryheap_add(top->best, Float8GetDatum(rank));
	else if (top->best != NULL && rank < cutoff->rank)
		binaryheap_replace_first(top->best, Float8GetDatum(rank));
	if (cutoff->found >= cutoff->wanted)
		cutoff->rank = DatumGetFloat8(binaryheap_first(top->best));
	cutoff->sated = !cutoff_admits(cutoff, rank);

	/* From a NULL query all rows are equally far. */
	cutoff->closed |= cutoff->sated && top->argument.isnull;
}

/* Measures a row of the input, and keeps it if it is near enough. */
static void
take_row(TopN *top, TupleTableSlot *row)
{
	ExprContext *context = top->node.ss.ps.ps_ExprContext;
	TupleTableSlot *slot = ExecClearTuple(top->node.ss.ss_ScanTupleSlot);
	int columns = slot->tts_tupleDescriptor->natts - 2;
	NullableDatum distance = {0};
	MemoryContext caller;
	Datum vector;
	double rank;

	slot_getallattrs(row);
	memcpy(slot->tts_values, row->tts_values, columns * sizeof(Datum));
	memcpy(slot->tts_isnull, row->tts_isnull, columns * sizeof(bool));
	context->ecxt_scantuple = ExecStoreVirtualTuple(slot);

	/* No sooner: setrefs.c may have made the query refer to a column. */
	if (!top->has_argument)
	{
		caller = MemoryContextSwitchTo(top->context);
		top->argument = nearest_evaluate(&top->node.ss.ps, top->query);
		top->has_argument = true;
		MemoryContextSwitchTo(caller);
	}

	ResetExprContext(context);
	caller = MemoryContextSwitchTo(context->ecxt_per_tuple_memory);
	vector = ExecEvalExpr(top->vector, context, &distance.isnull);
	distance.isnull |= top->argument.isnull;
	if (!distance.isnull)
		distance.value =
			FunctionCall2(&top->distance, vector, top->argument.value);
	MemoryContextSwitchTo(caller);

	rank = rank_of(&top->plan, distance);
	if (cutoff_admits(&top->cutoff, rank))
	{
		slot->tts_values[columns] = distance.value;
		slot->tts_isnull[columns] = distance.isnull;
		slot->tts_values[columns + 1] = Float8GetDatum(rank);
		slot->tts_isnull[columns + 1] = false;
		tuplesort_puttupleslot(top->sort, slot);
	}
	if (!top->cutoff.seems_locked)
		count_row(top, rank);
}

/* A changed parameter makes ExecProcNode() rescan the input by itself. */
static void
start_input(Input *input)
{
	if (input->started && input->node->chgParam == NULL)
		ExecReScan(input->node);
	input->started = true;
}

/*
 * Returns NULL if the rival's rows must all be measured.  The query needs no
 * row here, since a join's columns are only variables and placeholders.
 */
static Shortlist *
begin_shortlist(TopN *top)
{
	Store *store = store_open(top->index);
	NullableDatum argument = nearest_evaluate(&top->node.ss.ps, top->query);
	float *query = top->search.node != NULL
					   ? index_query_vector(store, argument)
					   : index_query_begin(store, argument);
	Gauge *gauge;

	if (query == NULL || store->frame.centre == NULL ||
		store->meta.shape.dims < MIN_TOASTED_DIMS)
		return NULL;
	store->snapshot = top->node.ss.ps.state->es_snapshot;
	PredicateLockRelation(top->index, store->snapshot);
	gauge = palloc(sizeof(Gauge));
	*gauge = gauge_make(store, query);
	return gauge->blind ? NULL : shortlist_begin(store, gauge, NULL);
}

static bool
is_too_far(TopN *top, Shortlist *shortlist, TupleTableSlot *row)
{
	MemoryContext caller;
	bool admitted;
	bool isnull;
	Datum tid;

	if (shortlist == NULL || top->cutoff.rank >= RANK_INFINITY)
		return false;
	tid = slot_getattr(row, top->plan.row_column, &isnull);
	if (isnull)
		return false;
	caller = MemoryContextSwitchTo(top->context);
	admitted = shortlist_admits(shortlist, *(ItemPointer) DatumGetPointer(tid),
								top->cutoff.rank);
	MemoryContextSwitchTo(caller);
	return !admitted;
}

static void
read_input(TopN *top, Input *input, Shortlist *shortlist)
{
	start_input(input);
	while (!top->cutoff.closed)
	{
		TupleTableSlot *row = ExecProcNode(input->node);

		if (TupIsNull(row))
			break;
		if (!is_too_far(top, shortlist, row))
			take_row(top, row);
	}
	input->runs += !top->cutoff.conceded;
}

static void
read_rival(TopN *top)
{
	MemoryContext caller = MemoryContextSwitchTo(top->context);
	Shortlist *shortlist = NULL;

	if (top->index != NULL && top->node.ss.ps.state->es_epq_active == NULL)
		shortlist = begin_shortlist(top);
	MemoryContextSwitchTo(caller);
	read_input(top, &top->rival, shortlist);
	if (shortlist != NULL)
	{
		search_counts_add(&top->counts, shortlist_counts(shortlist));
		search_counts_add(&last_scan_counts, shortlist_counts(shortlist));
	}
}

static void
run_round(TopN *top, uint64 wanted, bool ties)
{
	begin_round(top, wanted, ties);
	if (top->search.node != NULL)
		read_input(top, &top->search, NULL);
	if (top->cutoff.conceded)
		begin_round(top, wanted, ties);
	else if (top->search.node != NULL)
	{
		tuplesort_performsort(top->sort);
		return;
	}
	read_rival(top);
	tuplesort_performsort(top->sort);
}

/* Might the consumer want more rows than it has announced? */
static bool
may_refill(const TopN *top)
{
	return top->demand.kind == DEMAND_OPEN || top->demand.locks;
}

static void
run_first_round(TopN *top)
{
	uint64 wanted;

	if (!top->demand_known)
		top->demand = demand_on_node(&top->node.ss.ps);
	top->demand_known = true;
	wanted = top->demand.kind == DEMAND_OPEN ? RECALL_ROWS
											 : demand_rows(&top->demand);
	if (may_refill(top) && !top->plan.repeatable)
		wanted = ALL_ROWS;

	/* Only a scan can tell which rows seem locked, and only of its table. */
	if (top->demand.skips &&
		(top->rival.node != NULL || !is_filtered_scan(top->search.node)))
		wanted = ALL_ROWS;
	run_round(top, wanted, top->demand.ties || may_refill(top));
}

/* Has the round left out no row at all? */
static bool
is_complete(const TopN *top)
{
	return top->cutoff.found < top->cutoff.wanted;
}

static int
compare_returned(const void *a, const void *b)
{
	return compare_ranks(Float8GetDatum(*(const double *) a),
						 Float8GetDatum(*(const double *) b), NULL);
}

/*
 * A round ends behind all rows of a rank, so the next one resumes by rank.  A
 * nearer row that only it has found is skipped, unless a LIMIT would go short.
 */
static bool
is_new(TopN *top, double rank)
{
	if (top->demand.kind != DEMAND_LIMIT || !top->demand.locks)
		return rank > top->floor;
	if (rank <= top->floor)
		return is_complete(top) &&
			   bsearch(&rank, top->returned, top->returned_count,
					   sizeof(double), compare_returned) == NULL;
	if (is_complete(top))
		return true;
	if (top->returned_count == top->returned_capacity)
	{
		Size size;

		top->returned_capacity = 2 * top->returned_count + RECALL_ROWS;
		size = top->returned_capacity * sizeof(double);
		top->returned =
			top->returned ? repalloc_huge(top->returned, size) : palloc(size);
	}
	top->returned[top->returned_count++] = rank;
	return true;
}

/*
 * Leaves the round's next row in top->sorted.  A WindowAgg asks for more rows
 * than the LIMIT above it, though none of them changes its results.
 */
static bool
next_of_round(TopN *top)
{
	TupleTableSlot *sorted = top->sorted;

	while (top->readable > 0 &&
		   tuplesort_gettupleslot(top->sort, true, false, sorted, NULL))
	{
		double rank;

		CHECK_FOR_INTERRUPTS();
		top->readable--;
		slot_getallattrs(sorted);
		rank = DatumGetFloat8(sorted->tts_values[sorted->tts_nvalid - 1]);
		if (rank > top->cutoff.rank)
			break;
		if (is_new(top, rank))
			return true;
	}
	return false;
}

static TupleTableSlot *
exec_top_n(CustomScanState *node)
{
	TopN *top = (TopN *) node;
	TupleTableSlot *slot = node->ss.ss_ScanTupleSlot;
	int columns = slot->tts_tupleDescriptor->natts;

	if (top->sort == NULL)
		run_first_round(top);
	while (!top->finished && !next_of_round(top))
	{
		top->finished = is_complete(top) || !may_refill(top);
		top->floor = Max(top->floor, top->cutoff.rank);
		if (!top->finished)
			run_round(top, top->cutoff.wanted * REFILL_GROWTH, true);
	}
	if (top->finished)
		return NULL;

	ExecClearTuple(slot);
	memcpy(slot->tts_values, top->sorted->tts_values, columns * sizeof(Datum));
	memcpy(slot->tts_isnull, top->sorted->tts_isnull, columns * sizeof(bool));
	ExecStoreVirtualTuple(slot);
	if (node->ss.ps.ps_ProjInfo == NULL)
		return slot;
	ResetExprContext(node->ss.ps.ps_ExprContext);
	node->ss.ps.ps_ExprContext->ecxt_scantuple = slot;
	return ExecProject(node->ss.ps.ps_ProjInfo);
}

static void
rescan_top_n(CustomScanState *node)
{
	TopN *top = (TopN *) node;
	ListCell *cell;

	end_round(top);
	top->floor = -INFINITY;
	top->returned_count = 0;
	top->finished = false;
	if (node->ss.ps.chgParam != NULL)
		foreach (cell, node->custom_ps)
			UpdateChangedParamSet(lfirst(cell), node->ss.ps.chgParam);
}

static void
end_top_n(CustomScanState *node)
{
	TopN *top = (TopN *) node;
	ListCell *cell;

	if (top->context != NULL)
		end_round(top);
	if (top->index != NULL)
		index_close(top->index, NoLock);
	foreach (cell, node->custom_ps)
		ExecEndNode(lfirst(cell));
}

/* Without a rival, the scan beneath says all that there is to say. */
static const char *
strategy_name(const TopN *top, bool analyze)
{
	if (top->rival.node == NULL)
		return NULL;
	if (!analyze)
		return top->search.node != NULL ? "search or join" : "join";
	if (top->rival.runs == 0)
		return top->search.runs > 0 ? "search" : "none";
	return top->search.runs > 0 ? "search, join" : "join";
}

static void
explain_top_n(CustomScanState *node, List *ancestors, ExplainState *es)
{
	TopN *top = (TopN *) node;
	List *columns = ((CustomScan *) node->ss.ps.plan)->custom_scan_tlist;

	nearest_explain(
		node,
		list_nth_node(TargetEntry, columns, list_length(columns) - 2)->expr,
		strategy_name(top, es->analyze),
		top->rival.node != NULL ? &top->counts : NULL, ancestors, es);
}

static const CustomExecMethods exec_methods = {
	.CustomName = "ooddiskann top-N",
	.BeginCustomScan = begin_top_n,
	.ExecCustomScan = exec_top_n,
	.EndCustomScan = end_top_n,
	.ReScanCustomScan = rescan_top_n,
	.ExplainCustomScan = explain_top_n};

static Node *
create_top_n(CustomScan *plan)
{
	TopN *top = palloc0(sizeof(TopN));

	NodeSetTag(top, T_CustomScanState);
	top->node.methods = &exec_methods;
	return (Node *) top;
}

const CustomScanMethods top_n_methods = {
	.CustomName = "ooddiskann top-N", .CreateCustomScanState = create_top_n};
