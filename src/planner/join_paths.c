/*
 * join_paths.c
 *	  Moving a table's top-N node above the query's joins.
 *
 * The planner builds nested loops on a table's ordered path.  There the top-N
 * node could not know how many rows the joins discard, and would sort them
 * all.  So once the joins are planned, we take the node out of such a path and
 * put it on top, with the cheapest unordered path as the search's rival.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "miscadmin.h"
#include "optimizer/cost.h"
#include "optimizer/geqo.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"

#include "planner/custom_paths.h"
#include "planner/join_keys.h"
#include "planner/join_paths.h"
#include "planner/price.h"
#include "planner/table_paths.h"

/* An ordered path, without its top-N nodes. */
typedef struct Stripped
{
	Path *path;
	const Path *top_n; /* one of those */
	double rows;	   /* that all of them would return */
	double join_price; /* for each of those rows */
	bool copyable;
	bool draining; /* it has an input that would not stop at the cutoff */
} Stripped;

static join_search_hook_type previous_hook;

static Path *strip(PlannerInfo *root, Path *path, Stripped *search);

static Path *
strip_members(PlannerInfo *root, Path *path, List *members, Stripped *search)
{
	List *stripped = NIL;
	ListCell *cell;

	foreach (cell, members)
		stripped = lappend(stripped, strip(root, lfirst(cell), search));
	return (Path *) create_append_path(root, path->parent, stripped, NIL, NIL,
									   NULL, 0, false, -1);
}

static Path *
strip(PlannerInfo *root, Path *path, Stripped *search)
{
	check_stack_depth();
	if (is_top_n_path(path))
	{
		Path *scan = linitial(((CustomPath *) path)->custom_paths);

		search->top_n = path;
		search->rows += path->rows;
		return query_is_repeatable(root) ? scan_with_join_keys(root, scan)
										 : scan;
	}
	if (IsA(path, MergeAppendPath))
		return strip_members(root, path, ((MergeAppendPath *) path)->subpaths,
							 search);
	if (IsA(path, AppendPath))
		return strip_members(root, path, ((AppendPath *) path)->subpaths,
							 search);
	if (IsA(path, NestPath))
	{
		JoinPath *join = memcpy(makeNode(NestPath), path, sizeof(NestPath));

		join->outerjoinpath = strip(root, join->outerjoinpath, search);
		join->path.pathkeys = NIL;
		search->join_price +=
			price_of_inner_side(join->innerjoinpath, &search->copyable) *
			Min(join->outerjoinpath->rows / Max(search->rows, 1), 1);
		return &join->path;
	}

	/* A partition without the index, or a foreign one. */
	search->draining |= path->pathkeys != NIL;
	(void) price_of_path(path, &search->copyable);
	return path;
}

/* Removes the paths that a top-N node orders, and returns the best. */
static Stripped
take_searches(PlannerInfo *root, RelOptInfo *rel, const PathKey *pathkey)
{
	Stripped best = {0};
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		Path *path = lfirst(cell);
		Stripped search = {.copyable = true};

		if (path->pathkeys == NIL || linitial(path->pathkeys) != pathkey)
			continue;
		search.path = strip(root, path, &search);
		if (search.top_n == NULL || search.draining)
			continue;
		if (best.path == NULL || search.join_price < best.join_price)
			best = search;
		rel->pathlist = foreach_delete_current(rel->pathlist, cell);
	}
	return best;
}

/* The place of the table's ctid among the join's outputs, or 0. */
static AttrNumber
row_column(const RelOptInfo *join, const RelOptInfo *table)
{
	ListCell *cell;

	foreach (cell, join->reltarget->exprs)
	{
		const Var *column = lfirst(cell);

		if (IsA(column, Var) && column->varno == (int) table->relid &&
			column->varattno == SelfItemPointerAttributeNumber)
			return (AttrNumber) (foreach_current_index(cell) + 1);
	}
	return 0;
}

/* Where only one of the two may run, the estimates must decide. */
static bool
search_looks_cheaper(PlannerInfo *root, const NearestPlan *plan)
{
	double wanted = root->limit_tuples > 0 ? root->limit_tuples : 10;

	return wanted / (plan->share * plan->join_share) *
			   (4 * PRICE_NODE + plan->join_price) <
		   plan->rival_price;
}

static void
lift_top_n(PlannerInfo *root, RelOptInfo *rel, const DistanceOrder *order)
{
	Path *rival = rel->cheapest_total_path;
	Stripped search = take_searches(root, rel, order->pathkey);
	List *inputs = NIL;
	NearestPlan plan;
	Path *top;

	if (search.path == NULL)
		return;
	plan = custom_path_plan(search.top_n);
	plan.join_price = search.join_price;
	plan.join_share = Min(rel->rows / Max(search.rows, 1), 1);
	plan.repeatable = query_is_repeatable(root);

	/* Out of the list, add_path() cannot free it. */
	plan.has_rival = list_member_ptr(rel->pathlist, rival) &&
					 (rival->pathkeys == NIL ||
					  linitial(rival->pathkeys) != order->pathkey);
	if (plan.has_rival)
	{
		rel->pathlist = list_delete_ptr(rel->pathlist, rival);
		plan.rival_price = price_of_path(rival, &search.copyable) +
						   rel->rows * 2 * PRICE_CODE;
		plan.row_column = row_column(rel, search.top_n->parent);
		if (!search.copyable || !plan.repeatable)
		{
			plan.has_search = search_looks_cheaper(root, &plan);
			plan.has_rival = !plan.has_search;
		}
	}
	if (plan.has_search)
		inputs = lappend(inputs, search.path);
	if (plan.has_rival)
		inputs = lappend(inputs, rival);
	else
		plan.row_column = 0;

	top = top_n_path(rel, &plan, order, inputs);
	cost_top_n(top, plan.share * plan.join_share,
			   Min(rival->total_cost, search.path->total_cost));
	add_path(rel, top);
	set_cheapest(rel);
}

static RelOptInfo *
search_joins(PlannerInfo *root, int levels, List *rels)
{
	DistanceOrder order;
	RelOptInfo *rel;

	if (previous_hook != NULL)
		rel = previous_hook(root, levels, rels);
	else if (enable_geqo && levels >= geqo_threshold)
		rel = geqo(root, levels, rels);
	else
		rel = standard_join_search(root, levels, rels);

	if (bms_is_subset(root->all_baserels, rel->relids) &&
		order_of_query(root, &order))
		lift_top_n(root, rel, &order);
	return rel;
}

void
join_paths_init(void)
{
	previous_hook = join_search_hook;
	join_search_hook = search_joins;
}
