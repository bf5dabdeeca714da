/*
 * top_n.c
 *	  The plan node that returns the best of its input's rows, in order.
 *
 * The planner says how many are wanted; see planner/goal.c.  rounds.c finds
 * them.
 */
#include "postgres.h"

#include "access/genam.h"
#include "executor/executor.h"
#include "utils/memutils.h"

#include "compat.h"
#include "executor/top_n.h"
#include "executor/whole_groups.h"

static void
begin_top_n(CustomScanState *node, EState *estate, int flags)
{
	TopN *top = (TopN *) node;
	CustomScan *plan = (CustomScan *) node->ss.ps.plan;
	ListCell *cell;

	nearest_unpack(list_nth(plan->custom_private, TOP_N_PLAN), &top->plan,
				   sizeof(TopNPlan));
	top->cutoff.plan = &top->plan;
	estate->es_param_exec_vals[top->plan.cutoff_param].value =
		PointerGetDatum(&top->cutoff);
	foreach (cell, plan->custom_plans)
		node->custom_ps =
			lappend(node->custom_ps, ExecInitNode(lfirst(cell), estate,
												  flags & ~EXEC_FLAG_REWIND));
	if (top->plan.has_search)
		top->search.node = linitial(node->custom_ps);
	if (top->plan.has_fallback)
		top->fallback.node = llast(node->custom_ps);
	top->limits = ExecInitExprList(list_nth(plan->custom_exprs, TOP_N_LIMITS),
								   &node->ss.ps);
	top->keys = sort_keys_create(node, &top->plan);
	if (flags & EXEC_FLAG_EXPLAIN_ONLY)
		return;

	if (top->plan.row_column != 0)
		top->index = index_open(top->plan.index, AccessShareLock);
	top->sorted = ExecInitExtraTupleSlot(
		estate, node->ss.ss_ScanTupleSlot->tts_tupleDescriptor,
		&TTSOpsMinimalTuple);
	top->context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann top-N", ALLOCSET_DEFAULT_SIZES);
	top->round_context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann round", ALLOCSET_DEFAULT_SIZES);
}

static bool
next_row(TopN *top)
{
	if (!top->progress.started)
	{
		run_first_round(top);
		if ((top->plan.form == FORM_WHOLE_GROUPS || top->met_null) &&
			!round_is_complete(top))
			whole_groups_start(top);
	}
	return top->progress.whole ? whole_groups_next_row(top)
							   : next_of_tiers(top);
}

static TupleTableSlot *
exec_top_n(CustomScanState *node)
{
	if (!next_row((TopN *) node))
		return NULL;
	if (node->ss.ps.ps_ProjInfo == NULL)
		return node->ss.ss_ScanTupleSlot;
	return ExecProject(node->ss.ps.ps_ProjInfo);
}

static void
rescan_top_n(CustomScanState *node)
{
	TopN *top = (TopN *) node;
	ListCell *cell;

	end_round(top);
	MemoryContextReset(top->context);
	top->progress.started = false;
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

static const char *
strategy_name(const TopN *top, bool analyze)
{
	if (!analyze)
		return top->search.node != NULL ? "search or join" : "join";
	if (top->fallback.runs == 0)
		return top->search.runs > 0 ? "search" : "none";
	return top->search.runs > 0 ? "search, join" : "join";
}

/* NULL for the nearest rows. */
static const char *
ranking_name(const TopNPlan *plan)
{
	static const char *const forms[] = {[FORM_ROWS] = "rows",
										[FORM_PEERS] = "rows and their ties",
										[FORM_GROUPS] = "first rows of groups",
										[FORM_AGGREGATES] = "groups",
										[FORM_WHOLE_GROUPS] = "whole groups"};
	static const char *const scores[] = {
		[KEY_DISTANCE] = "distance",
		[KEY_FUNCTION] = "a function of distance",
		[KEY_SCORE] = "a score",
		[KEY_UNBOUNDED] = "a score, from codes"};

	if (plan->form == FORM_ROWS && plan->key == KEY_DISTANCE)
		return NULL;
	return psprintf("%s by %s", forms[plan->form], scores[plan->key]);
}

/* Without a fallback, the scans beneath tell of the strategy. */
static void
explain_top_n(CustomScanState *node, List *ancestors, ExplainState *es)
{
	TopN *top = (TopN *) node;
	const CustomScan *plan = (CustomScan *) node->ss.ps.plan;
	List *keys = list_nth(plan->custom_exprs, TOP_N_KEYS);
	Var *key = linitial(keys);
	const char *ranking = ranking_name(&top->plan);
	bool analyze = es->analyze && !top->plan.secret;

	/* Through its column it would get a second pair of parentheses. */
	if (IsA(key, Var))
		key = (Var *) list_nth_node(TargetEntry, plan->custom_scan_tlist,
									key->varattno - 1)
				  ->expr;
	nearest_explain_order(node, top->plan.index, list_make1(key), ancestors,
						  es);
	if (ranking != NULL)
		ExplainPropertyText("Ranking", ranking, es);
	if (top->fallback.node != NULL)
		ExplainPropertyText("Strategy", strategy_name(top, analyze), es);
	if (analyze &&
		(top->fallback.node != NULL || top->counts.nodes_scored > 0))
		nearest_explain_counts(top->counts, es);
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
