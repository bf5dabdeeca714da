/*
 * nearest.c
 *	  What the top-N node and the filtered scan have in common.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "executor/executor.h"
#include "nodes/makefuncs.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/ruleutils.h"

#include "compat.h"
#include "executor/nearest.h"

/* Makes a struct a bytea, which the server can copy and print with a plan. */
Node *
nearest_pack(const void *bytes, Size size)
{
	bytea *packed = palloc(VARHDRSZ + size);

	SET_VARSIZE(packed, VARHDRSZ + size);
	memcpy(VARDATA(packed), bytes, size);
	return (Node *) makeConst(BYTEAOID, -1, InvalidOid, -1,
							  PointerGetDatum(packed), false, false);
}

void
nearest_unpack(const Node *packed, void *bytes, Size size)
{
	memcpy(bytes,
		   VARDATA(DatumGetPointer(((const Const *) packed)->constvalue)),
		   size);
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

void
nearest_explain_expression(CustomScanState *node, const char *label,
						   Node *expression, List *ancestors, ExplainState *es)
{
	CustomScan *scan = (CustomScan *) node->ss.ps.plan;
	List *context =
		set_deparse_context_plan(es->deparse_cxt, &scan->scan.plan, ancestors);
	bool qualify = es->verbose || scan->scan.scanrelid == 0;

	ExplainPropertyText(
		label, deparse_expression(expression, context, qualify, false), es);
}

/* Names the index and the distances as an Index Scan does. */
void
nearest_explain_order(CustomScanState *node, Oid index, List *distances,
					  List *ancestors, ExplainState *es)
{
	const char *name = get_rel_name(index);

	if (name != NULL)
		ExplainPropertyText(
			"Index Name",
			es->format == EXPLAIN_FORMAT_TEXT ? quote_identifier(name) : name,
			es);
	nearest_explain_expression(node, "Order By", (Node *) distances, ancestors,
							   es);
}

void
nearest_explain_counts(SearchCounts counts, ExplainState *es)
{
	ExplainPropertyUInteger("Nodes Read", NULL, counts.nodes_expanded, es);
	ExplainPropertyUInteger("Codes Scored", NULL, counts.nodes_scored, es);
	ExplainPropertyUInteger("Direct Reads", NULL, counts.direct_reads, es);
}
