/*
 * sort_key.c
 *	  Sparing the executor a distance that nobody reads.
 *
 * A query that orders by a distance without selecting it still computes it for
 * each row, as a junk column.  For a vector that is stored out of line, that
 * is a third of a search.  Where our scan is all of the plan but a LIMIT, the
 * column can only be thrown away, so we make it NULL, as the planner does with
 * a subquery's unused outputs.
 */
#include "postgres.h"

#include "access/amapi.h"
#include "access/relation.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/planner.h"
#include "utils/rel.h"

#include "executor/scan.h"
#include "planner/sort_key.h"

static planner_hook_type previous_planner;

static bool
is_our_scan(const Plan *plan)
{
	const IndexScan *scan = (const IndexScan *) plan;
	Relation index;
	bool ours;

	if (!IsA(plan, IndexScan) || scan->indexorderbyorig == NIL)
		return false;

	/* Another extension's hypothetical index has no relation. */
	index = try_relation_open(scan->indexid, AccessShareLock);
	if (index == NULL)
		return false;
	ours = index->rd_indam->amgettuple == oodgettuple;
	relation_close(index, NoLock);
	return ours;
}

static void
drop_sort_key(Plan *top)
{
	Plan *scan = top;
	ListCell *output;
	ListCell *computed;

	if (IsA(top, Limit) &&
		((Limit *) top)->limitOption != LIMIT_OPTION_WITH_TIES)
		scan = outerPlan(top);
	if (!is_our_scan(scan))
		return;

	forboth (output, top->targetlist, computed, scan->targetlist)
	{
		TargetEntry *entry = lfirst_node(TargetEntry, computed);

		if (lfirst_node(TargetEntry, output)->resjunk &&
			list_member(((IndexScan *) scan)->indexorderbyorig, entry->expr))
			entry->expr = (Expr *) makeNullConst(
				exprType((Node *) entry->expr), -1, InvalidOid);
	}
}

static PlannedStmt *
plan_query(Query *query, const char *text, int options, ParamListInfo params)
{
	PlannedStmt *planned =
		(previous_planner ? previous_planner
						  : standard_planner)(query, text, options, params);

	if (planned->commandType == CMD_SELECT)
		drop_sort_key(planned->planTree);
	return planned;
}

void
sort_key_init(void)
{
	previous_planner = planner_hook;
	planner_hook = plan_query;
}
