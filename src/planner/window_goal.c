/*
 * window_goal.c
 *	  The goal of a query that numbers its rows.
 *
 * If every window has the same first key, and no function looks ahead, then
 * the rows up to any value of that key get the same results with or without
 * the later ones.  It remains to find how many rows are needed, from a LIMIT
 * or from a condition such as "number <= 30", which the server has moved into
 * the query as a run condition.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/optimizer.h"
#include "parser/parse_coerce.h"
#include "utils/fmgroids.h"

#include "compat.h"
#include "planner/order.h"
#include "planner/window_goal.h"

/* Does it give the nth row of a partition at least n, unless that ties? */
static bool
counts_rows(const WindowFunc *function)
{
	return IsA(function, WindowFunc) && (function->winfnoid == F_ROW_NUMBER ||
										 function->winfnoid == F_RANK_);
}

static bool
is_numbering(const WindowFunc *function)
{
	return counts_rows(function) ||
		   (IsA(function, WindowFunc) && function->winfnoid == F_DENSE_RANK_);
}

/* Can its value for a row depend on the rows that follow? */
static bool
looks_ahead(const WindowFunc *function, const WindowClause *window)
{
	if (function->winagg)
		return (window->frameOptions & FRAMEOPTION_ROWS) == 0 ||
			   (window->frameOptions & FRAMEOPTION_END_CURRENT_ROW) == 0;
	return !is_numbering(function);
}

typedef struct Windows
{
	int count;
	WindowClause *last;
	SortGroupClause *order; /* the first key of all */
	bool partitioned;
	int conditions;
	WindowFunc *bounded; /* the function that one of those is on */
	Node *bound;
} Windows;

static bool
add_window(PlannerInfo *root, Windows *windows, WindowClause *window,
		   List *functions)
{
	SortGroupClause *order;
	ListCell *cell;

	if (window->orderClause == NIL)
		return false;
	order = linitial(window->orderClause);
	if (windows->order != NULL && !equal(order, windows->order))
		return false;
	windows->count++;
	windows->last = window;
	windows->order = order;
	windows->partitioned |= window->partitionClause != NIL;
	windows->conditions += compat_run_conditions(
		window, functions, &windows->bounded, &windows->bound);
	foreach (cell, functions)
		if (looks_ahead(lfirst(cell), window))
			return false;
	return true;
}

static bool
find_windows(PlannerInfo *root, Windows *windows)
{
	List *clauses = root->parse->windowClause;
	WindowFuncLists *lists = find_window_functions(
		(Node *) root->processed_tlist, list_length(clauses));
	ListCell *cell;

	foreach (cell, clauses)
	{
		WindowClause *window = lfirst(cell);
		List *functions = lists->windowFuncs[window->winref];

		if (functions != NIL && !add_window(root, windows, window, functions))
			return false;
	}
	return windows->count > 0;
}

/* Does the result come in the order of the windows' key? */
static bool
keeps_order(const Request *request, const Windows *windows)
{
	bool descending;

	if (request_sorts_by(request, windows->order))
		return true;
	if (windows->partitioned)
		return false;
	return request->key == NULL ||
		   (is_numbering((WindowFunc *) request->key->expr) &&
			sort_clause_descends(request->clause, request->key->expr,
								 &descending) &&
			!descending);
}

bool
window_goal(PlannerInfo *root, const Request *request, Goal *goal)
{
	Windows windows = {0};

	if (!find_windows(root, &windows))
		return false;
	goal->form = FORM_PEERS;
	goal->clauses = list_make1(windows.order);
	goal->keys = list_make1(
		get_sortgroupclause_expr(windows.order, root->processed_tlist));
	if (windows.conditions == 0)
		return goal->count != NULL && request->tested == NULL &&
			   keeps_order(request, &windows);
	if (windows.conditions > 1 || !counts_rows(windows.bounded))
		return false;

	if (!windows.partitioned)
	{
		goal->count = coerce_to_target_type(
			NULL, windows.bound, exprType(windows.bound), INT8OID, -1,
			COERCION_IMPLICIT, COERCE_IMPLICIT_CAST, -1);
		goal->offset = NULL;
		return goal->count != NULL && is_fixed_for_scan(root, goal->count);
	}

	/* Each partition's first row passes, if any row does. */
	goal->form = FORM_GROUPS;
	return goal->count != NULL && windows.count == 1 &&
		   keeps_order(request, &windows) &&
		   (request->tested == NULL ||
			is_numbering((WindowFunc *) request->tested->expr)) &&
		   goal_set_groups(goal, root, windows.last->partitionClause);
}
