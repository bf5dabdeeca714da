/*
 * goal.c
 *	  Which of the rows of its scans and joins a query needs.
 *
 * A goal is a proof that the query gives the same result from its best few
 * rows as from all of them.  Each form names the clauses that it allows.  A
 * query that fits none has no goal, and is planned as if we were not there.
 *
 * Only the plainest form takes the place of the query's sort.  For the others
 * the server still groups, numbers and sorts, over the few rows.
 */
#include "postgres.h"

#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "optimizer/tlist.h"
#include "utils/lsyscache.h"

#include "catalog/settings.h"
#include "compat.h"
#include "planner/goal.h"
#include "planner/order.h"
#include "planner/window_goal.h"

static void
set_key(Goal *goal, Expr *key, SortGroupClause *clause)
{
	goal->keys = list_make1(key);
	goal->clauses = list_make1(clause);
}

/* Returns false if they cannot be hashed. */
bool
goal_set_groups(Goal *goal, PlannerInfo *root, List *clauses)
{
	ListCell *cell;

	foreach (cell, clauses)
	{
		SortGroupClause *clause = lfirst(cell);
		Oid hash;

		if (!clause->hashable ||
			!get_op_hash_functions(clause->eqop, &hash, NULL))
			return false;
		goal->hashes = lappend_oid(goal->hashes, hash);
		goal->groups =
			lappend(goal->groups,
					get_sortgroupclause_expr(clause, root->processed_tlist));
	}
	return clauses != NIL;
}

/* The top-N node evaluates these, and the plan above it does so again. */
static bool
is_repeatable_expression(List *expressions)
{
	return !contain_volatile_functions((Node *) expressions) &&
		   !contain_subplans((Node *) expressions);
}

/* ORDER BY key LIMIT n */
static bool
rows_goal(PlannerInfo *root, const Request *request, Goal *goal)
{
	List *clauses = root->parse->sortClause;
	List *keys = get_sortgrouplist_exprs(clauses, root->processed_tlist);

	if (request->key == NULL || request->tested != NULL)
		return false;
	goal->ordered = !request->resorted && is_repeatable_expression(keys);
	if (!goal->ordered)
	{
		goal->form = FORM_PEERS;
		set_key(goal, request->key->expr, request->clause);
		return goal->count != NULL;
	}
	goal->form = FORM_ROWS;
	goal->keys = keys;
	goal->clauses = clauses;
	if (goal->count != NULL)
		return true;

	/* Only a cursor is planned for a fraction of its rows. */
	if (root->parse->limitCount != NULL)
		return false;
	goal->open = root->parent_root == NULL && root->tuple_fraction > 0;
	return !goal->open || ooddiskann_scan_order == SCAN_SKIPPING;
}

/* Is it a built-in min() or max() over all of a group's rows? */
static bool
is_extreme(const Aggref *aggregate, const char *name)
{
	return IsA(aggregate, Aggref) &&
		   aggregate->aggfnoid < FirstUnpinnedObjectId &&
		   aggregate->aggfilter == NULL &&
		   strcmp(get_func_name(aggregate->aggfnoid), name) == 0;
}

static bool
has_other_aggregate(Node *node, void *known)
{
	if (node == NULL)
		return false;
	if (IsA(node, Aggref))
		return !equal(node, known);
	return expression_tree_walker(node, has_other_aggregate, known);
}

static Node *
unwrap_aggregate(Node *node, void *unused)
{
	if (node != NULL && IsA(node, Aggref))
		return (Node *) linitial_node(TargetEntry, ((Aggref *) node)->args)
			->expr;
	return expression_tree_mutator(node, unwrap_aggregate, NULL);
}

/*
 * GROUP BY doc ORDER BY min(x) or max(x) DESC, or a linear function of either.
 * A group ranks as its best row does, by the key without the aggregate.  Not
 * so by "c - max(x)", where a row's NaN would put its whole group last.
 */
static bool
aggregate_goal(PlannerInfo *root, const Request *request, Goal *goal)
{
	Aggref *aggregate;
	Linear form;
	bool descending;

	if (request->key == NULL || request->tested != NULL ||
		!sort_clause_descends(request->clause, request->key->expr,
							  &descending))
		return false;
	form = linear_form((Node *) request->key->expr);
	aggregate = (Aggref *) form.base;
	if (descending == (form.slope < 0)
			? !is_extreme(aggregate, "min")
			: !descending || !is_extreme(aggregate, "max"))
		return false;
	set_key(goal, (Expr *) unwrap_aggregate((Node *) request->key->expr, NULL),
			request->clause);
	goal->form = has_other_aggregate((Node *) root->processed_tlist, aggregate)
					 ? FORM_WHOLE_GROUPS
					 : FORM_AGGREGATES;
	return goal_set_groups(goal, root, compat_group_clause(root));
}

/* DISTINCT ON (doc) ... ORDER BY doc, key; and ORDER BY key outside. */
static bool
distinct_goal(PlannerInfo *root, const Request *request, Goal *goal)
{
	const Query *query = root->parse;
	int groups = list_length(query->distinctClause);

	if (!query->hasDistinctOn || !request->resorted ||
		request->tested != NULL || list_length(query->sortClause) <= groups ||
		!request_sorts_by(request, list_nth(query->sortClause, groups)))
		return false;
	goal->form = FORM_GROUPS;
	set_key(goal, request->key->expr, request->clause);
	return goal_set_groups(goal, root, query->distinctClause);
}

static bool
find_form(PlannerInfo *root, const Request *request, Goal *goal)
{
	const Query *query = root->parse;
	bool grouped = query->hasAggs || query->groupClause != NIL;
	bool distinct = query->distinctClause != NIL;

	if (grouped + distinct + query->hasWindowFuncs > 1)
		return false;
	if (grouped)
		return goal->count != NULL && aggregate_goal(root, request, goal);
	if (distinct)
		return goal->count != NULL && distinct_goal(root, request, goal);
	if (query->hasWindowFuncs)
		return window_goal(root, request, goal);
	return rows_goal(root, request, goal);
}

/* Its keys need have nothing to do with vectors. */
bool
goal_of_query(PlannerInfo *root, Goal *goal)
{
	const Query *query = root->parse;
	Request request;

	if (query->commandType != CMD_SELECT || query->groupingSets != NIL ||
		query->havingQual != NULL || query->hasTargetSRFs ||
		query_is_min_or_max(root))
		return false;
	request = request_of_query(root);
	*goal = (Goal) {.count = request.count, .offset = request.offset};

	/* A sort above the node would ask for all the rows that locks could. */
	return find_form(root, &request, goal) &&
		   (goal->ordered || root->rowMarks == NIL) &&
		   is_repeatable_expression(goal->keys) &&
		   is_repeatable_expression(goal->groups);
}

/* Is there more than a Limit above its scans?  See executor/demand.c. */
bool
query_needs_every_row(PlannerInfo *root)
{
	const Query *query = root->parse;

	return query->hasAggs || query->groupClause != NIL ||
		   query->groupingSets != NIL || query->distinctClause != NIL ||
		   query->hasTargetSRFs || root->hasHavingQual ||
		   query->hasWindowFuncs || root->rowMarks != NIL ||
		   list_length(root->query_pathkeys) > 1 ||
		   query->limitOption == LIMIT_OPTION_WITH_TIES;
}
