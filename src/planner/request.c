/*
 * request.c
 *	  The LIMIT that applies to a query's rows, and the order that it cuts.
 *
 * That is the query's own, or else that of an outer query which does nothing
 * but sort, cut and project the rows of this one.  It may append other rows by
 * UNION ALL, since the first of all are among the first of their own branches.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "parser/parsetree.h"

#include "planner/members.h"
#include "planner/order.h"
#include "planner/request.h"
#include "search/effort.h"

/* With ties, the number of rows depends on which one is the last. */
static bool
has_plain_limit(PlannerInfo *root)
{
	const Query *query = root->parse;

	return query->limitCount != NULL &&
		   query->limitOption != LIMIT_OPTION_WITH_TIES &&
		   is_fixed_for_scan(root, query->limitCount) &&
		   is_fixed_for_scan(root, query->limitOffset);
}

/* The only table, subquery or UNION ALL that a query reads, or NULL. */
static RelOptInfo *
sole_relation(const PlannerInfo *root)
{
	RelOptInfo *found = NULL;

	for (int i = 1; i < root->simple_rel_array_size; i++)
	{
		RelOptInfo *rel = root->simple_rel_array[i];

		if (rel == NULL || rel->reloptkind == RELOPT_OTHER_MEMBER_REL)
			continue;
		if (found != NULL)
			return NULL;
		found = rel;
	}
	return found;
}

/*
 * The member as which the outer query reads this one, with "keys" in its
 * columns.  Members are planned in order, and a subquery in an expression
 * before there are any.  Behind a barrier, a search would count the hidden
 * rows near its query.
 */
static const Member *
member_being_planned(PlannerInfo *outer, List *keys)
{
	ListCell *cell;

	foreach (cell, table_members(outer, sole_relation(outer), keys))
	{
		const Member *member = lfirst(cell);
		const RelOptInfo *rel = member->rel;

		if (rel->rtekind == RTE_SUBQUERY && rel->subroot == NULL)
			return outer->simple_rte_array[rel->relid]->security_barrier
					   ? NULL
					   : member;
	}
	return NULL;
}

static bool
passes_each_row(const PlannerInfo *root)
{
	const Query *query = root->parse;

	return !query->hasAggs && query->groupClause == NIL &&
		   query->groupingSets == NIL && !root->hasHavingQual &&
		   query->distinctClause == NIL && !query->hasWindowFuncs &&
		   !query->hasTargetSRFs && query->setOperations == NULL &&
		   root->rowMarks == NIL && root->placeholder_list == NIL;
}

/* The query's column that an expression of the outer query is, or NULL. */
static TargetEntry *
inner_column(PlannerInfo *root, const Node *node)
{
	const Var *column = (const Var *) node;

	if (!IsA(column, Var) || column->varattno <= 0)
		return NULL;
	return get_tle_by_resno(root->processed_tlist, column->varattno);
}

/* Puts the query's own expressions for its columns. */
static Node *
expand_columns(Node *node, void *root)
{
	const TargetEntry *column = node ? inner_column(root, node) : NULL;

	return column ? copyObjectImpl(column->expr)
				  : expression_tree_mutator(node, expand_columns, root);
}

static bool
has_whole_row(Node *node, void *unused)
{
	if (node != NULL && IsA(node, Var))
		return ((Var *) node)->varattno <= 0;
	return expression_tree_walker(node, has_whole_row, NULL);
}

/* The outer query's key as an expression of this one, or NULL. */
static TargetEntry *
inner_key(PlannerInfo *root, Node *key)
{
	if (IsA(key, Var) || has_whole_row(key, NULL) || contain_subplans(key))
		return inner_column(root, key);
	return makeTargetEntry((Expr *) expand_columns(key, root), 0, NULL, true);
}

static Node *
put_one(Node *node, void *unused)
{
	if (node != NULL && IsA(node, Var))
		return (Node *) makeConst(INT8OID, -1, InvalidOid, sizeof(int64),
								  Int64GetDatum(1), false, FLOAT8PASSBYVAL);
	return expression_tree_mutator(node, put_one, NULL);
}

/*
 * The only column of a condition such as "number = 1", if 1 passes it; or
 * NULL. Trying a leakproof condition cannot fail.
 */
static TargetEntry *
column_passing_one(PlannerInfo *root, Node *condition)
{
	List *columns = list_union(NIL, pull_var_clause(condition, 0));
	const Const *passes;

	if (list_length(columns) != 1 || exprType(linitial(columns)) != INT8OID ||
		contain_subplans(condition) || contain_leaked_vars(condition))
		return NULL;
	passes = (Const *) eval_const_expressions(NULL, put_one(condition, NULL));
	if (!IsA(passes, Const) || passes->constisnull ||
		!DatumGetBool(passes->constvalue))
		return NULL;
	return inner_column(root, linitial(columns));
}

/* Do all the rows that it rejects sort after all that it passes? */
static bool
rejects_last_rows(PlannerInfo *outer, Node *condition,
				  const SortGroupClause *clause, Node *key)
{
	Node *limited;
	Node *limit;
	bool descending;

	return IsA(condition, OpExpr) && !clause->nulls_first &&
		   sort_clause_descends(clause, (Expr *) key, &descending) &&
		   split_limit(outer, condition, &limited, &limit) ==
			   (descending ? 1 : -1) &&
		   equal(limited, key);
}

/* Returns false if a condition of the outer query may reject a wanted row. */
static bool
admit_conditions(PlannerInfo *root, const Member *member, Request *request)
{
	ListCell *cell;

	foreach (cell, member->rel->baserestrictinfo)
	{
		Node *condition = (Node *) lfirst_node(RestrictInfo, cell)->clause;
		TargetEntry *column;

		if (lfirst_node(RestrictInfo, cell)->pseudoconstant ||
			(request->resorted &&
			 rejects_last_rows(root->parent_root, condition, request->clause,
							   linitial(member->expressions))))
			continue;
		column = column_passing_one(root, condition);
		if (column == NULL ||
			(request->tested != NULL && request->tested != column))
			return false;
		request->tested = column;
	}
	return true;
}

static Request
request_of_outer_query(PlannerInfo *root, Request own)
{
	PlannerInfo *outer = root->parent_root;
	List *clauses = outer->parse->sortClause;
	Request request = own;
	const Member *member;

	if (outer->simple_rel_array == NULL || !passes_each_row(outer) ||
		!has_plain_limit(outer))
		return own;
	member = member_being_planned(
		outer, get_sortgrouplist_exprs(clauses, outer->processed_tlist));
	if (member == NULL ||
		(member->rel->reloptkind != RELOPT_BASEREL && clauses == NIL))
		return own;
	if (clauses != NIL)
	{
		request.resorted = true;
		request.clause = linitial(clauses);
		request.key = inner_key(root, linitial(member->expressions));
		if (request.key == NULL)
			return own;
	}
	request.count = outer->parse->limitCount;
	request.offset = outer->parse->limitOffset;
	return admit_conditions(root, member, &request) ? request : own;
}

Request
request_of_query(PlannerInfo *root)
{
	const Query *query = root->parse;
	Request request = {0};

	if (query->sortClause != NIL)
	{
		request.clause = linitial(query->sortClause);
		request.key =
			get_sortgroupclause_tle(request.clause, root->processed_tlist);
	}
	if (has_plain_limit(root))
	{
		request.count = query->limitCount;
		request.offset = query->limitOffset;
	}
	else if (query->limitCount == NULL && query->limitOffset == NULL &&
			 root->parent_root != NULL)
		return request_of_outer_query(root, request);
	return request;
}

/* Is its first key this one of the query's own? */
bool
request_sorts_by(const Request *request, const SortGroupClause *clause)
{
	return request->key != NULL &&
		   request->key->ressortgroupref == clause->tleSortGroupRef &&
		   request->clause->sortop == clause->sortop &&
		   request->clause->nulls_first == clause->nulls_first;
}

/* "count" may be NULL. */
double
estimate_count(PlannerInfo *root, Node *count)
{
	const Const *estimate =
		count ? (Const *) estimate_expression_value(root, count) : NULL;

	if (estimate == NULL || !IsA(estimate, Const) || estimate->constisnull)
		return RECALL_ROWS;
	return Max((double) DatumGetInt64(estimate->constvalue), 1);
}
