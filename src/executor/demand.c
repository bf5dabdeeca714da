/*
 * demand.c
 *	  How many of an index scan's rows the rest of the plan will take.
 *
 * An approximate search can promise a number of rows in order only if it knows
 * that number before it returns the first.  A top-N node has it from the
 * planner, but nothing tells an access method.  So we note each plan as it
 * starts, and look for a Limit above the scan.  It counts only across nodes
 * through which ExecSetTupleBound() would pass it to a Sort.  Any other node
 * needs every row.  So does a LIMIT that we cannot evaluate a second time.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"

#include "backend/internals.h"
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

/* Not if it is a subplan in an expression, or a join's inner side. */
static bool
is_outer_input(const Plan *node, const Plan *child)
{
	switch (nodeTag(node))
	{
		case T_Append:
			return list_member_ptr(((const Append *) node)->appendplans,
								   child);
		case T_MergeAppend:
			return list_member_ptr(((const MergeAppend *) node)->mergeplans,
								   child);
		case T_SubqueryScan:
			return ((const SubqueryScan *) node)->subplan == child;
		default:
			return outerPlan(node) == child;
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

/* With ties, the number of rows depends on which one is the last. */
static bool
is_foreseeable(const Limit *limit)
{
	Node *both = (Node *) list_make2(limit->limitCount, limit->limitOffset);

	return limit->limitOption != LIMIT_OPTION_WITH_TIES &&
		   !contain_volatile_functions(both) && !contain_subplans(both);
}

static void
climb(Ascent *ascent, PlanState *node)
{
	const Limit *limit = IsA(node->plan, Limit) ? (Limit *) node->plan : NULL;

	if (!is_outer_input(node->plan, ascent->reached->plan) ||
		(limit != NULL && !is_foreseeable(limit)))
		ascent->passage = READS_ALL;
	else if (limit != NULL && limit->limitCount != NULL)
	{
		MemoryContext caller =
			MemoryContextSwitchTo(node->state->es_query_cxt);

		ascent->demand = (Demand) {
			.kind = ascent->passage == PASSES_EACH ? DEMAND_LIMIT
												   : DEMAND_FILTERED,
			.count = ExecInitExpr((Expr *) limit->limitCount, NULL),
			.offset = ExecInitExpr((Expr *) limit->limitOffset, NULL),
			.context = CreateExprContext(node->state),
			.direct = IsA(outerPlan(limit), IndexScan)};
		ascent->settled = true;
		MemoryContextSwitchTo(caller);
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

	if (node_runs_index_scan(node, ascent->target))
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

/* The Limit node has refused a negative one, if it has any to refuse. */
uint64
evaluate_limit(ExprState *limit, ExprContext *context, uint64 otherwise)
{
	bool isnull = true;
	Datum value =
		limit ? ExecEvalExprSwitchContext(limit, context, &isnull) : 0;

	return isnull ? otherwise : (uint64) Max(DatumGetInt64(value), 0);
}

/* The LIMIT of the current pass, or else ALL_ROWS; and its OFFSET. */
uint64
demand_rows(const Demand *demand, uint64 *offset)
{
	uint64 count;

	*offset = 0;
	if (demand->kind != DEMAND_LIMIT)
		return ALL_ROWS;
	ResetExprContext(demand->context);
	count = evaluate_limit(demand->count, demand->context, ALL_ROWS);
	if (count != ALL_ROWS)
		*offset = evaluate_limit(demand->offset, demand->context, 0);
	return Max(count, 1);
}
