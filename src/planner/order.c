/*
 * order.c
 *	  Recognizing distances, and the conditions that limit them.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/typcache.h"

#include "planner/order.h"

static bool
is_number(const Node *node, double *number)
{
	const Const *constant = (const Const *) node;

	if (!IsA(node, Const) || constant->constisnull ||
		constant->consttype != FLOAT8OID)
		return false;
	*number = DatumGetFloat8(constant->constvalue);
	return fabs(*number) >= 1e-6 && fabs(*number) <= 1e6;
}

/* Peels arithmetic with constants other than zero off an expression. */
Linear
linear_form(Node *node)
{
	Linear form = {node, 1, 0};

	for (int depth = 0; depth < 4 && IsA(form.base, OpExpr); depth++)
	{
		OpExpr *operation = (OpExpr *) form.base;
		Node *left = linitial(operation->args);
		Node *right = llast(operation->args);
		double number = 0;
		bool on_right = is_number(right, &number);
		bool has_number = on_right || is_number(left, &number);

		set_opfuncid(operation);
		if (operation->opfuncid == F_FLOAT8UM)
			form.slope = -form.slope;
		else if (operation->opfuncid == F_FLOAT8MUL && has_number)
			form.slope *= number;
		else if (operation->opfuncid == F_FLOAT8DIV && on_right)
			form.slope /= number;
		else if (operation->opfuncid == F_FLOAT8PL && has_number)
			form.offset += form.slope * number;
		else if (operation->opfuncid == F_FLOAT8MI && on_right)
			form.offset -= form.slope * number;
		else if (operation->opfuncid == F_FLOAT8MI && has_number)
		{
			form.offset += form.slope * number;
			form.slope = -form.slope;
		}
		else
			break;
		form.base = on_right ? left : right;
	}
	return form;
}

/*
 * Each of our nodes evaluates such an expression for itself, so it must not
 * run a subplan, which they would share.  A plain subquery is a parameter by
 * now.
 */
bool
is_fixed_for_scan(PlannerInfo *root, Node *node)
{
	return bms_is_empty(pull_varnos(root, node)) &&
		   !contain_volatile_functions(node) &&
		   !contain_window_function(node) && !contain_subplans(node) &&
		   !contain_agg_clause(node);
}

/* Returns false unless it is the type's usual order or its reverse. */
bool
sort_clause_descends(const SortGroupClause *clause, Expr *key,
					 bool *descending)
{
	const TypeCacheEntry *type = lookup_type_cache(
		exprType((Node *) key), TYPECACHE_LT_OPR | TYPECACHE_GT_OPR);

	*descending = clause->sortop == type->gt_opr;
	return *descending || clause->sortop == type->lt_opr;
}

/* The query may come from other tables' rows. */
bool
split_distance(PlannerInfo *root, Node *node, Relids table, Distance *distance)
{
	List *operands = IsA(node, OpExpr) ? ((OpExpr *) node)->args : NIL;
	bool query_first;

	if (list_length(operands) != 2)
		return false;
	query_first = !bms_overlap(pull_varnos(root, linitial(operands)), table);
	*distance = (Distance) {.operation = (OpExpr *) node,
							.vector = list_nth(operands, query_first),
							.query = list_nth(operands, !query_first)};
	return !bms_overlap(pull_varnos(root, (Node *) distance->query), table) &&
		   !contain_volatile_functions((Node *) distance->query) &&
		   !contain_subplans((Node *) distance->query);
}

bool
distance_is_served(const Distance *distance, IndexOptInfo *index)
{
	return (index->indpred == NIL || index->predOK) &&
		   match_index_to_operand((Node *) distance->vector, 0, index) &&
		   OidIsValid(get_op_opfamily_sortfamily(distance->operation->opno,
												 index->opfamily[0]));
}

/* -1 for "less" and "at most", 1 for their opposites, and otherwise 0. */
static int
comparison_sign(Oid comparison)
{
	switch (get_opcode(comparison))
	{
		case F_FLOAT8LT:
		case F_FLOAT8LE:
		case F_FLOAT84LT:
		case F_FLOAT84LE:
		case F_FLOAT48LT:
		case F_FLOAT48LE:
			return -1;
		case F_FLOAT8GT:
		case F_FLOAT8GE:
		case F_FLOAT84GT:
		case F_FLOAT84GE:
		case F_FLOAT48GT:
		case F_FLOAT48GE:
			return 1;
		default:
			return 0;
	}
}

/* Of a comparison of rows, it takes the first columns, as for "(d, id) > ". */
static int
split_comparison(Node *clause, Node **left, Node **right)
{
	if (IsA(clause, RowCompareExpr))
	{
		const RowCompareExpr *rows = (RowCompareExpr *) clause;

		*left = linitial(rows->largs);
		*right = linitial(rows->rargs);
		return comparison_sign(linitial_oid(rows->opnos));
	}
	if (!IsA(clause, OpExpr))
		return 0;
	*left = linitial(((OpExpr *) clause)->args);
	*right = llast(((OpExpr *) clause)->args);
	return comparison_sign(((OpExpr *) clause)->opno);
}

/* The same with the fixed side as the limit, or 0 if there is none. */
int
split_limit(PlannerInfo *root, Node *clause, Node **limited, Node **limit)
{
	int sign = split_comparison(clause, limited, limit);

	if (sign != 0 && is_fixed_for_scan(root, *limited))
		sign = -split_comparison(clause, limit, limited);
	return sign != 0 && is_fixed_for_scan(root, *limit) ? sign : 0;
}

/*
 * Finds a condition on a table that rejects far rows (side 1) or near ones
 * (-1), and returns its query and its limit.  Whether that is the distance's
 * own query, only the executor can tell.
 */
List *
find_threshold(PlannerInfo *root, const Distance *distance,
			   const RelOptInfo *table, int side, Threshold *threshold)
{
	ListCell *cell;

	foreach (cell, table->baserestrictinfo)
	{
		Node *measured;
		Node *limit;
		int sign =
			split_limit(root, (Node *) lfirst_node(RestrictInfo, cell)->clause,
						&measured, &limit);
		Distance other;
		Linear form;

		if (sign == 0)
			continue;
		form = linear_form(measured);
		if (sign * form.slope * side > 0 ||
			!split_distance(root, form.base, table->relids, &other) ||
			other.operation->opno != distance->operation->opno ||
			!equal(other.vector, distance->vector))
			continue;

		*threshold = (Threshold) {form.slope, form.offset};
		if (exprType(limit) == FLOAT4OID)
			limit = (Node *) makeFuncExpr(F_FLOAT8_FLOAT4, FLOAT8OID,
										  list_make1(limit), InvalidOid,
										  InvalidOid, COERCE_IMPLICIT_CAST);
		return list_make2(other.query, limit);
	}
	return NIL;
}

/* Is its LIMIT the "LIMIT 1" that planagg.c makes of an aggregate? */
bool
query_is_min_or_max(PlannerInfo *root)
{
	List *targets;
	const char *name;

	while (root->parse->limitCount == NULL && root->parent_root != NULL)
		root = root->parent_root;
	targets = root->parse->targetList;
	if (root->parent_root == NULL || !root->parent_root->parse->hasAggs ||
		list_length(targets) != 1)
		return false;
	name = linitial_node(TargetEntry, targets)->resname;
	return name != NULL && strcmp(name, "agg_target") == 0;
}

bool
query_has_joins(PlannerInfo *root)
{
	return bms_membership(root->all_baserels) == BMS_MULTIPLE;
}
