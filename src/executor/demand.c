/*
 * demand.c
 *	  How many of a plan node's rows the rest of the plan will take.
 *
 * An approximate search can promise a number of rows in order only if it knows
 * that number before it returns the first.  ExecSetTupleBound() tells neither
 * an access method nor a custom scan, so we note each plan as it starts, and
 * look at the nodes above ours.  A node that we do not know needs every row.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "tcop/pquery.h"
#include "utils/fmgroids.h"

#include "executor/demand.h"

/* It lives, and leaves the list, with the executor's memory. */
typedef struct RunningPlan
{
	dlist_node link;
	QueryDesc *query;
	PlanState *top;
	MemoryContextCallback forget;
} RunningPlan;

/* What a node does with the rows of its outer input. */
typedef enum Passage
{
	PASSES_EACH,
	PASSES_SOME,
	READS_ALL
} Passage;

/* The way from a node up to the top of its plan. */
typedef struct Ascent
{
	const void *target; /* a PlanState or an IndexScanDesc */
	PlanState *reached;
	Passage passage; /* the worst so far */
	bool settled;
	Demand demand;
} Ascent;

static dlist_head running_plans = DLIST_STATIC_INIT(running_plans);
static ExecutorStart_hook_type previous_start;

static void
forget_plan(void *plan)
{
	dlist_delete(&((RunningPlan *) plan)->link);
}

static void
note_plan(QueryDesc *query, int flags)
{
	MemoryContext context;
	RunningPlan *plan;

	(previous_start ? previous_start : standard_ExecutorStart)(query, flags);

	context = query->estate->es_query_cxt;
	plan = MemoryContextAlloc(context, sizeof(RunningPlan));
	*plan = (RunningPlan) {.query = query,
						   .top = query->planstate,
						   .forget = {.func = forget_plan, .arg = plan}};
	MemoryContextRegisterResetCallback(context, &plan->forget);
	dlist_push_head(&running_plans, &plan->link);
}

void
demand_init(void)
{
	previous_start = ExecutorStart_hook;
	ExecutorStart_hook = note_plan;
}

/* Can its value for a row depend on the rows that follow? */
bool
window_function_looks_ahead(const WindowFunc *function, int frame_options)
{
	if (function->winagg)
		return (frame_options & FRAMEOPTION_ROWS) == 0 ||
			   (frame_options & FRAMEOPTION_END_CURRENT_ROW) == 0;
	return function->winfnoid != F_ROW_NUMBER &&
		   function->winfnoid != F_RANK_ &&
		   function->winfnoid != F_DENSE_RANK_;
}

static bool
window_looks_ahead(const WindowAggState *window)
{
	ListCell *cell;

	foreach (cell, window->funcs)
		if (window_function_looks_ahead(
				((WindowFuncExprState *) lfirst(cell))->wfunc,
				window->frameOptions))
			return true;
	return false;
}

static bool
is_member(PlanState **members, int count, const PlanState *child)
{
	for (int i = 0; i < count; i++)
		if (members[i] == child)
			return true;
	return false;
}

/* Not if it is a subplan in an expression, or a join's inner side. */
static bool
is_outer_input(PlanState *node, const PlanState *child)
{
	switch (nodeTag(node))
	{
		case T_AppendState:
			return is_member(((AppendState *) node)->appendplans,
							 ((AppendState *) node)->as_nplans, child);
		case T_MergeAppendState:
			return is_member(((MergeAppendState *) node)->mergeplans,
							 ((MergeAppendState *) node)->ms_nplans, child);
		case T_SubqueryScanState:
			return ((SubqueryScanState *) node)->subplan == child;
		default:
			return outerPlanState(node) == child;
	}
}

static Passage
passage_through(PlanState *node)
{
	Passage filtered = node->plan->qual == NIL ? PASSES_EACH : PASSES_SOME;

	switch (nodeTag(node))
	{
		case T_AppendState:
		case T_IncrementalSortState:
		case T_LockRowsState:
		case T_MaterialState:
		case T_MergeAppendState:
		case T_ResultState:
		case T_SubqueryScanState:
			return filtered;
		case T_WindowAggState:
			return window_looks_ahead((WindowAggState *) node) ? READS_ALL
															   : filtered;
		case T_LimitState: /* with only an OFFSET */
		case T_NestLoopState:
		case T_ProjectSetState:
		case T_UniqueState:
			return PASSES_SOME;
		default:
			return READS_ALL;
	}
}

/* Then the number of rows depends on which one is the last. */
static bool
takes_ties(const Limit *limit)
{
	return limit->limitOption == LIMIT_OPTION_WITH_TIES;
}

static bool
skips_locked(const LockRows *locks)
{
	ListCell *cell;

	foreach (cell, locks->rowMarks)
		if (lfirst_node(PlanRowMark, cell)->waitPolicy == LockWaitSkip)
			return true;
	return false;
}

static void
climb(Ascent *ascent, PlanState *node)
{
	Demand *demand = &ascent->demand;

	if (!is_outer_input(node, ascent->reached) ||
		(IsA(node, LimitState) && takes_ties((Limit *) node->plan)))
		ascent->passage = READS_ALL;
	else if (IsA(node, LimitState) && ((Limit *) node->plan)->limitCount)
	{
		demand->kind =
			ascent->passage == PASSES_EACH ? DEMAND_LIMIT : DEMAND_FILTERED;
		demand->limit = (LimitState *) node;
		ascent->settled = true;
	}
	else
	{
		Passage passage = passage_through(node);

		ascent->passage = Max(ascent->passage, passage);
		demand->ties |= IsA(node, IncrementalSortState);
		demand->locks |= IsA(node, LockRowsState);
		demand->skips |=
			IsA(node, LockRowsState) && skips_locked((LockRows *) node->plan);
	}
	ascent->settled |= ascent->passage == READS_ALL;
}

/* Descends to the target, and climbs as the recursion unwinds. */
static bool
find_target(PlanState *node, void *arg)
{
	Ascent *ascent = arg;

	if (IsA(node, IndexScanState) &&
		((IndexScanState *) node)->iss_ScanDesc == ascent->target)
		ascent->passage = node->plan->qual ? PASSES_SOME : PASSES_EACH;
	else if (node != ascent->target)
	{
		if (!planstate_tree_walker(node, find_target, ascent))
			return false;
		if (!ascent->settled)
			climb(ascent, node);
	}
	ascent->reached = node;
	return true;
}

static bool
is_cursor(const RunningPlan *plan)
{
	return ActivePortal != NULL && ActivePortal->queryDesc == plan->query &&
		   (ActivePortal->cursorOptions & CURSOR_OPT_FAST_PLAN) != 0;
}

/* The target is a chunk of its executor's memory, if it is in a plan. */
static Demand
demand_on(void *target, DemandKind otherwise)
{
	Ascent ascent = {.target = target};
	dlist_iter iter;

	dlist_foreach (iter, &running_plans)
	{
		RunningPlan *plan = dlist_container(RunningPlan, link, iter.cur);

		if (GetMemoryChunkContext(plan) != GetMemoryChunkContext(target) ||
			!find_target(plan->top, &ascent))
			continue;
		if (!ascent.settled && is_cursor(plan))
			ascent.demand.kind = DEMAND_OPEN;
		return ascent.demand;
	}
	return (Demand) {.kind = otherwise};
}

/* Both hold for the life of the plan.  Ask when the first row is wanted. */
Demand
demand_on_node(PlanState *node)
{
	return demand_on(node, DEMAND_ALL);
}

Demand
demand_on_index_scan(IndexScanDesc scan)
{
	return demand_on(scan, DEMAND_OPEN);
}

/* The LIMIT and OFFSET of the current pass, or else ALL_ROWS. */
uint64
demand_rows(const Demand *demand)
{
	const LimitState *limit = demand->limit;

	if (demand->kind != DEMAND_LIMIT || limit->noCount)
		return ALL_ROWS;
	return Max((uint64) limit->count + (uint64) limit->offset, 1);
}
