/*
 * demand.c
 *	  How many of an index scan's rows the rest of the plan will take.
 *
 * An approximate search can promise a number of rows in order only if it knows
 * that number before it returns the first.  A top-N node has it from the
 * planner, but nothing tells an access method.  So we note each plan as it
 * starts, and look for a Limit above the scan.  It counts only across nodes
 * through which ExecSetTupleBound() would pass it to a Sort.  Any other node
 * needs every row.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"

#include "executor/demand.h"

/* It lives, and leaves the list, with the executor's memory. */
typedef struct RunningPlan
{
	dlist_node link;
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
	IndexScanDesc target;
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
	*plan = (RunningPlan) {.top = query->planstate,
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
		case T_MergeAppendState:
		case T_ResultState:
		case T_SubqueryScanState:
			return filtered;
		case T_MaterialState: /* of a scrollable cursor */
		case T_LimitState:	  /* with only an OFFSET */
		case T_NestLoopState:
			return PASSES_SOME;
		default:
			return READS_ALL;
	}
}

static void
climb(Ascent *ascent, PlanState *node)
{
	const Limit *limit = IsA(node, LimitState) ? (Limit *) node->plan : NULL;

	/* With ties, the number of rows depends on which one is the last. */
	if (!is_outer_input(node, ascent->reached) ||
		(limit != NULL && limit->limitOption == LIMIT_OPTION_WITH_TIES))
		ascent->passage = READS_ALL;
	else if (limit != NULL && limit->limitCount != NULL)
	{
		ascent->demand = (Demand) {
			ascent->passage == PASSES_EACH ? DEMAND_LIMIT : DEMAND_FILTERED,
			(LimitState *) node};
		ascent->settled = true;
	}
	else
		ascent->passage = Max(ascent->passage, passage_through(node));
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
	else
	{
		if (!planstate_tree_walker(node, find_target, ascent))
			return false;
		if (!ascent->settled)
			climb(ascent, node);
	}
	ascent->reached = node;
	return true;
}

/*
 * It holds for the life of the plan.  Ask when the first row is wanted.  A
 * scan is a chunk of its executor's memory, if it is in a plan.
 */
Demand
demand_on_index_scan(IndexScanDesc scan)
{
	Ascent ascent = {.target = scan};
	dlist_iter iter;

	dlist_foreach (iter, &running_plans)
	{
		RunningPlan *plan = dlist_container(RunningPlan, link, iter.cur);

		if (GetMemoryChunkContext(plan) == GetMemoryChunkContext(scan) &&
			find_target(plan->top, &ascent))
			break;
	}
	return ascent.settled ? ascent.demand : (Demand) {.kind = DEMAND_OPEN};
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
