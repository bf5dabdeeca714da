/*
 * array_params.c
 *	  Testing "x = ANY ($1)" by a hash table, in a generic plan too.
 *
 * The server hashes a long array only if it is a constant, and otherwise goes
 * through it for each row.  A search may try hundreds of rows, so we put the
 * statement's parameter in its place, as a custom plan would have.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"

#include "executor/array_params.h"
#include "executor/nearest.h"

/* Older minor releases would try to hash any record. */
static bool
is_hashable(const ScalarArrayOpExpr *test)
{
	return op_hashjoinable(test->useOr ? test->opno : get_negator(test->opno),
						   exprType(linitial(test->args)));
}

static Expr *
hashed_form(Expr *clause, PlanState *node)
{
	ScalarArrayOpExpr *test = (ScalarArrayOpExpr *) clause;
	Param *param;
	NullableDatum array;

	if (!IsA(test, ScalarArrayOpExpr) || !IsA(lsecond(test->args), Param))
		return clause;
	param = lsecond(test->args);
	if (param->paramkind != PARAM_EXTERN || !is_hashable(test))
		return clause;

	array = nearest_evaluate(node, ExecInitExpr((Expr *) param, node));
	test = copyObject(test);
	lsecond(test->args) =
		makeConst(param->paramtype, param->paramtypmod, param->paramcollid, -1,
				  array.value, array.isnull, false);
	convert_saop_to_hashed_saop((Node *) test);
	return (Expr *) test;
}

/* Returns an equivalent of a node's filter, for one execution of its plan. */
List *
hash_array_params(List *filter, PlanState *node)
{
	List *result = NIL;
	ListCell *cell;

	foreach (cell, filter)
		result = lappend(result, hashed_form(lfirst(cell), node));
	return result;
}
