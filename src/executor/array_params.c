/*
 * array_params.c
 *	  Testing "x = ANY ($1)" by a hash table, in a generic plan too.
 *
 * The server hashes a long array only if it is a constant, and otherwise goes
 * through it for each row.  A search may try hundreds of rows, so we put the
 * value of a parameter or a subquery in its place, as a custom plan would
 * have.
 */
#include "postgres.h"

#include "executor/executor.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "utils/array.h"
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

/* Running a subquery would keep state beyond the life of the hash table. */
static bool
has_parameter(Node *node, void *unused)
{
	return node != NULL && (IsA(node, Param) || IsA(node, SubPlan) ||
							expression_tree_walker(node, has_parameter, NULL));
}

/* Is the array one value for a whole pass, which the planner did not know? */
bool
tests_array_param(Expr *clause)
{
	ScalarArrayOpExpr *test = (ScalarArrayOpExpr *) clause;
	Node *array = IsA(test, ScalarArrayOpExpr) ? lsecond(test->args) : NULL;

	return array != NULL && !IsA(array, Const) && !IsA(array, ArrayExpr) &&
		   !contain_var_clause(array) && !contain_subplans(array) &&
		   !contain_volatile_functions(array) &&
		   !has_parameter(linitial(test->args), NULL) && is_hashable(test);
}

/*
 * Compiles such a test in the current memory context, for one pass.  "keys" is
 * set to the array's length if the test passes only those values.
 */
ExprState *
hash_array_param(Expr *clause, PlanState *node, int *keys)
{
	ScalarArrayOpExpr *test = copyObject((ScalarArrayOpExpr *) clause);
	ParamListInfo params = node->state->es_param_list_info;
	Node *param = lsecond(test->args);
	NullableDatum array =
		nearest_evaluate(node, ExecInitExprWithParams((Expr *) param, params));

	if (test->useOr && !array.isnull)
	{
		ArrayType *values = DatumGetArrayTypeP(array.value);

		*keys = ArrayGetNItems(ARR_NDIM(values), ARR_DIMS(values));
	}
	lsecond(test->args) =
		makeConst(exprType(param), exprTypmod(param), exprCollation(param), -1,
				  array.value, array.isnull, false);
	convert_saop_to_hashed_saop((Node *) test);
	return ExecInitExprWithParams((Expr *) test, params);
}
