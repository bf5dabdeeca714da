/*
 * request.c
 *	  The LIMIT that applies to a query's rows, and the order that it cuts.
 *
 * That is the query's own, or else that of an outer query which does nothing
 * but sort, cut and project the rows of this one.
 */
#include "postgres.h"

#include "optimizer/optimizer.h"
#include "parser/parsetree.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"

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

/*
 * The relation as which the outer query reads this one, if it reads no other.
 * A subquery in an expression is planned before there are relations.  Behind a
 * barrier, a search would count the hidden rows near its query.
 */
static const RelOptInfo *
sole_relation(const PlannerInfo *outer)
{
	const RelOptInfo *found = NULL;

	for (int i = 1; i < outer->simple_rel_array_size; i++)
	{
		const RelOptInfo *rel = outer->simple_rel_array[i];

		if (rel != NULL && found != NULL)
			return NULL;
		found = rel != NULL ? rel : found;
	}
	if (found == NULL || found->rtekind != RTE_SUBQUERY ||
		found->subroot != NULL || outer->simple_rte_array[found->relid]->inh ||
		outer->simple_rte_array[found->relid]->security_barrier)
		return NULL;
	return found;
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

/* For "column = 1". */
static TargetEntry *
column_equal_to_one(PlannerInfo *root, const RestrictInfo *condition)
{
	const OpExpr *test = (OpExpr *) condition->clause;
	const Const *one;

	if (!IsA(test, OpExpr) || get_opcode(test->opno) != F_INT84EQ)
		return NULL;
	one = lsecond(test->args);
	if (!IsA(one, Const) || one->constisnull ||
		DatumGetInt32(one->constvalue) != 1)
		return NULL;
	return inner_column(root, linitial(test->args));
}

static Request
request_of_outer_query(PlannerInfo *root, Request own)
{
	PlannerInfo *outer = root->parent_root;
	const RelOptInfo *rel = sole_relation(outer);
	Request request = own;

	if (rel == NULL || !passes_each_row(outer) || !has_plain_limit(outer) ||
		list_length(rel->baserestrictinfo) > 1)
		return own;
	if (rel->baserestrictinfo != NIL)
	{
		request.first_only =
			column_equal_to_one(root, linitial(rel->baserestrictinfo));
		if (request.first_only == NULL)
			return own;
	}
	if (outer->parse->sortClause != NIL)
	{
		request.resorted = true;
		request.clause = linitial(outer->parse->sortClause);
		request.key = inner_column(
			root,
			get_sortgroupclause_expr(request.clause, outer->processed_tlist));
		if (request.key == NULL)
			return own;
	}
	request.count = outer->parse->limitCount;
	request.offset = outer->parse->limitOffset;
	return request;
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
