/*
 * order.c
 *	  Recognizing a query that asks for the rows nearest to a vector.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/tlist.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "executor/demand.h"
#include "planner/order.h"

/* slope * base + offset */
typedef struct Linear
{
	Node *base;
	double slope;
	double offset;
} Linear;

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

/*
 * Peels arithmetic with constants off an expression.  Zero is no constant
 * here, so "distance + 0" stays what it is.
 */
static Linear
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
static bool
is_fixed_for_scan(PlannerInfo *root, Node *node)
{
	return bms_is_empty(pull_varnos(root, node)) &&
		   !contain_volatile_functions(node) &&
		   !contain_window_function(node) && !contain_subplans(node);
}

/* Splits an operator between something of a row and something that is not. */
static bool
split_distance(PlannerInfo *root, Node *node, Expr **vector, Expr **query)
{
	List *operands = IsA(node, OpExpr) ? ((OpExpr *) node)->args : NIL;
	bool query_first;

	if (list_length(operands) != 2)
		return false;
	query_first = is_fixed_for_scan(root, linitial(operands));
	*query = list_nth(operands, !query_first);
	*vector = list_nth(operands, query_first);
	return query_first || is_fixed_for_scan(root, (Node *) *query);
}

/* Either a distance, ascending, or a similarity made from one, descending. */
bool
order_of_query(PlannerInfo *root, DistanceOrder *order)
{
	PathKey *pathkey;
	Node *key;
	Linear form;

	if (root->query_pathkeys == NIL)
		return false;
	pathkey = linitial(root->query_pathkeys);
	if (pathkey->pk_eclass->ec_has_volatile)
		return false;
	key = (Node *) linitial_node(EquivalenceMember,
								 pathkey->pk_eclass->ec_members)
			  ->em_expr;

	/* What merely equals the sort key may have columns that no plan keeps. */
	if (tlist_member((Expr *) key, root->processed_tlist) == NULL)
		return false;
	form = linear_form(key);
	if (compat_pathkey_descends(pathkey) ? form.slope > 0 : form.base != key)
		return false;

	*order = (DistanceOrder) {.pathkey = pathkey,
							  .distance = (OpExpr *) form.base,
							  .nulls_first = pathkey->pk_nulls_first,
							  .nans_first = form.slope < 0};
	return split_distance(root, form.base, &order->vector, &order->query);
}

/* Restates the order in the columns of a partition or another child table. */
void
order_translate(PlannerInfo *root, RelOptInfo *rel, DistanceOrder *order)
{
	bool query_first = linitial(order->distance->args) == order->query;

	if (rel->reloptkind != RELOPT_OTHER_MEMBER_REL)
		return;
	order->distance = (OpExpr *) compat_adjust_for_child(
		root, (Node *) order->distance, rel);
	order->vector = list_nth(order->distance->args, query_first);
}

bool
order_is_served(const DistanceOrder *order, IndexOptInfo *index)
{
	return (index->indpred == NIL || index->predOK) &&
		   match_index_to_operand((Node *) order->vector, 0, index) &&
		   get_op_opfamily_sortfamily(order->distance->opno,
									  index->opfamily[0]) ==
			   order->pathkey->pk_opfamily;
}

/* -1 for "less" and "at most", 1 for their opposites, and otherwise 0. */
static int
comparison_sign(OpExpr *comparison)
{
	set_opfuncid(comparison);
	switch (comparison->opfuncid)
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

static bool
match_threshold(PlannerInfo *root, const DistanceOrder *order,
				OpExpr *comparison, Threshold *threshold)
{
	int sign = comparison_sign(comparison);
	Expr *vector;
	Node *limit;
	Linear form;

	if (sign == 0 ||
		!split_distance(root, (Node *) comparison, &vector, &threshold->limit))
		return false;
	limit = (Node *) threshold->limit;
	form = linear_form((Node *) vector);
	if (limit == linitial(comparison->args))
		sign = -sign;
	if (sign * form.slope > 0 ||
		!split_distance(root, form.base, &vector, &threshold->query) ||
		((OpExpr *) form.base)->opno != order->distance->opno ||
		!equal(vector, order->vector))
		return false;

	threshold->slope = form.slope;
	threshold->offset = form.offset;
	if (exprType(limit) == FLOAT4OID)
		threshold->limit = (Expr *) makeFuncExpr(
			F_FLOAT8_FLOAT4, FLOAT8OID, list_make1(limit), InvalidOid,
			InvalidOid, COERCE_IMPLICIT_CAST);
	return true;
}

/*
 * Finds an upper limit on the distance among a table's RestrictInfos.  Whether
 * it is the distance from the same vector, only the executor can tell.
 */
bool
order_threshold(PlannerInfo *root, const DistanceOrder *order,
				List *conditions, Threshold *threshold)
{
	ListCell *cell;

	foreach (cell, conditions)
	{
		Expr *clause = lfirst_node(RestrictInfo, cell)->clause;

		if (IsA(clause, OpExpr) &&
			match_threshold(root, order, (OpExpr *) clause, threshold))
			return true;
	}
	return false;
}

static bool
has_lookahead_window(Node *node, void *windows)
{
	ListCell *cell;

	if (node == NULL)
		return false;
	if (!IsA(node, WindowFunc))
		return expression_tree_walker(node, has_lookahead_window, windows);
	foreach (cell, (List *) windows)
	{
		WindowClause *window = lfirst(cell);

		if (window->winref == ((WindowFunc *) node)->winref)
			return window_function_looks_ahead((WindowFunc *) node,
											   window->frameOptions);
	}
	return true;
}

/* Can rows beyond the first few change the first few results? */
bool
query_needs_every_row(PlannerInfo *root)
{
	Query *query = root->parse;

	return query->hasAggs || query->groupClause != NIL ||
		   query->groupingSets != NIL || query->distinctClause != NIL ||
		   query->hasTargetSRFs || root->hasHavingQual ||
		   query->limitOption == LIMIT_OPTION_WITH_TIES ||
		   (query->hasWindowFuncs &&
			has_lookahead_window((Node *) query->targetList,
								 query->windowClause));
}

/* Is this the "ORDER BY ... LIMIT 1" that planagg.c makes of an aggregate? */
bool
query_is_min_or_max(PlannerInfo *root)
{
	List *targets = root->parse->targetList;
	const char *name;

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

/* Would running its scans and joins a second time go unnoticed? */
bool
query_is_repeatable(PlannerInfo *root)
{
	ListCell *cell;

	if (contain_volatile_functions((Node *) root->parse))
		return false;
	foreach (cell, root->glob->subroots)
	{
		PlannerInfo *subquery = lfirst(cell);

		if (subquery != NULL &&
			contain_volatile_functions((Node *) subquery->parse))
			return false;
	}
	return true;
}
