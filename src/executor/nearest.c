/*
 * nearest.c
 *	  What the top-N node and the filtered scan have in common.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"

#include "compat.h"
#include "executor/nearest.h"

/* As a bytea, which the server can copy and print with the plan. */
List *
nearest_plan_pack(const NearestPlan *plan)
{
	bytea *bytes = palloc(VARHDRSZ + sizeof(NearestPlan));

	SET_VARSIZE(bytes, VARHDRSZ + sizeof(NearestPlan));
	memcpy(VARDATA(bytes), plan, sizeof(NearestPlan));
	return list_make1(makeConst(BYTEAOID, -1, InvalidOid, -1,
								PointerGetDatum(bytes), false, false));
}

NearestPlan
nearest_plan_unpack(const List *packed)
{
	Datum bytes = linitial_node(Const, packed)->constvalue;
	NearestPlan plan;

	memcpy(&plan, VARDATA(DatumGetPointer(bytes)), sizeof(NearestPlan));
	return plan;
}

/* Evaluates a varlena, to a plain copy in the current memory context. */
NullableDatum
nearest_evaluate(PlanState *node, ExprState *expression)
{
	NullableDatum result;

	result.value = ExecEvalExprSwitchContext(expression, node->ps_ExprContext,
											 &result.isnull);
	if (!result.isnull)
		result.value = PointerGetDatum(PG_DETOAST_DATUM_COPY(result.value));
	return result;
}

/*
 * Names the index and the order as an Index Scan does.  "counts" may be NULL.
 */
void
nearest_explain(CustomScanState *node, Expr *distance, const char *strategy,
				const SearchCounts *counts, List *ancestors, ExplainState *es)
{
	CustomScan *scan = (CustomScan *) node->ss.ps.plan;
	const char *name =
		get_rel_name(nearest_plan_unpack(scan->custom_private).index);
	List *context =
		set_deparse_context_plan(es->deparse_cxt, &scan->scan.plan, ancestors);
	bool qualify = es->verbose || scan->scan.scanrelid == 0;

	if (name != NULL)
		ExplainPropertyText(
			"Index Name",
			es->format == EXPLAIN_FORMAT_TEXT ? quote_identifier(name) : name,
			es);
	ExplainPropertyText(
		"Order By",
		deparse_expression((Node *) distance, context, qualify, false), es);
	if (strategy != NULL)
		ExplainPropertyText("Strategy", strategy, es);
	if (counts == NULL || !es->analyze)
		return;
	ExplainPropertyUInteger("Nodes Read", NULL, counts->nodes_expanded, es);
	ExplainPropertyUInteger("Codes Scored", NULL, counts->nodes_scored, es);
	ExplainPropertyUInteger("Direct Reads", NULL, counts->direct_reads, es);
}

static bool
find_changing_hash(PlanState *node, void *unused)
{
	ListCell *cell;

	foreach (cell, node->subPlan)
	{
		const SubPlanState *state = lfirst(cell);

		if (state->subplan->useHashTable &&
			!bms_is_empty(state->planstate->plan->extParam))
			return true;
	}
	return planstate_tree_walker(node, find_changing_hash, NULL);
}

/*
 * Is there a hashed subquery here or beneath whose parameters can change?  Its
 * copies share one flag for that, which the first of them to run clears.  So
 * they must not run in turns, as a bitmap, a rival or a second round would.
 */
bool
nearest_has_changing_hash(PlanState *node)
{
	return find_changing_hash(node, NULL);
}
