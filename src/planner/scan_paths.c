/*
 * scan_paths.c
 *	  The filtered scans of a table's members.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_am.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paramassign.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "planner/bitmap.h"
#include "planner/column_range.h"
#include "planner/cost.h"
#include "planner/custom_paths.h"
#include "planner/scan_paths.h"

/* So few rows by a unique key are left to the planner's own plan. */
#define FEW_KEYS 64

static bool
is_btree_scan(const Path *path)
{
	return IsA(path, IndexPath) &&
		   ((const IndexPath *) path)->indexinfo->relam == BTREE_AM_OID;
}

/* Is it a B-tree's lookup of an array whose length the planner has guessed? */
static bool
is_array_lookup(const Path *tree)
{
	ListCell *cell;

	if (tree == NULL || !is_btree_scan(tree))
		return false;
	foreach (cell, ((IndexPath *) tree)->indexclauses)
	{
		Expr *clause = lfirst_node(IndexClause, cell)->rinfo->clause;
		Node *array = IsA(clause, ScalarArrayOpExpr)
						  ? lsecond(((ScalarArrayOpExpr *) clause)->args)
						  : NULL;

		if (array != NULL && !IsA(array, Const) && !IsA(array, ArrayExpr))
			return true;
	}
	return false;
}

static bool
selects_few_keys(const RelOptInfo *rel, const FilterBitmap *bitmap)
{
	return bitmap->tree != NULL && is_btree_scan(bitmap->tree) &&
		   ((IndexPath *) bitmap->tree)->indexinfo->unique &&
		   bitmap->share * rel->tuples <= FEW_KEYS &&
		   !is_array_lookup(bitmap->tree);
}

/* A filter that rejects NULL vectors costs the graph none of its rows. */
static double
share_of_graph(PlannerInfo *root, const Member *member, Expr *vector)
{
	NullTest test = {.xpr.type = T_NullTest,
					 .arg = vector,
					 .nulltesttype = IS_NOT_NULL,
					 .location = -1};
	const RelOptInfo *rel = member->rel;
	double rows = Max(member->index->tuples, 1);

	if (member->index->indrestrictinfo != NIL &&
		predicate_implied_by(list_make1(&test), member->index->indrestrictinfo,
							 false))
		rows =
			Min(rows, rel->tuples * clause_selectivity(root, (Node *) &test, 0,
													   JOIN_INNER, NULL));
	return Min(rel->rows / Max(rows, 1), 1);
}

static List *
scan_expressions(PlannerInfo *root, const Member *member, ScanPlan *scan,
				 Distance *distance)
{
	List *queries = NIL;
	ListCell *cell;

	foreach (cell, member->expressions)
	{
		(void) split_distance(root, lfirst(cell), member->rel->relids,
							  distance);
		queries = lappend(queries, distance->query);
	}
	if (list_length(queries) > 1)
		return list_make4(member->expressions, queries, NIL, NIL);
	return list_make4(
		member->expressions, queries,
		find_threshold(root, distance, member->rel, 1, &scan->farthest),
		find_threshold(root, distance, member->rel, -1, &scan->nearest));
}

static Path *
cheapest_path(const RelOptInfo *rel)
{
	return get_cheapest_path_for_pathkeys(rel->pathlist, NIL, NULL, TOTAL_COST,
										  false);
}

/* Returns NULL if the member's own path is better. */
static Path *
scan_member(PlannerInfo *root, const SearchPlan *plan, const Member *member)
{
	RelOptInfo *rel = member->rel;
	FilterBitmap bitmap = bitmap_for_filter(root, rel);
	ScanPlan scan = {.index = member->index->indexoid,
					 .cutoff_param = plan->top.cutoff_param,
					 .filter_price =
						 price_of_conditions(rel->baserestrictcost),
					 .bitmap_rows = bitmap.share * rel->tuples,
					 .array_lookup = is_array_lookup(bitmap.tree)};
	Distance distance = {0};
	List *expressions = scan_expressions(root, member, &scan, &distance);
	Path *path;

	if (selects_few_keys(rel, &bitmap))
		return NULL;
	scan.share =
		Max(Min(share_of_graph(root, member, distance.vector), bitmap.share),
			1e-9);
	if (bitmap.tree != NULL && is_btree_scan(bitmap.tree))
		scan.btree = ((IndexPath *) bitmap.tree)->indexinfo->indexoid;
	else if (bitmap.tree != NULL)
		scan.bitmap_price = scan.bitmap_rows * PRICE_BITMAP;
	path = filtered_scan_path(root, rel, &scan, expressions, bitmap.tree,
							  plan->query_relids);
	path->total_cost = cheapest_path(rel)->total_cost;
	return path;
}

/* How many rows a member that sorts for itself need give, or NULL for all. */
static Node *
member_limit(PlannerInfo *root, const SearchPlan *plan)
{
	const Goal *goal = &plan->goal;

	if (!goal->ordered || plan->top.locks || goal->count == NULL ||
		query_has_joins(root))
		return NULL;
	if (goal->offset == NULL)
		return goal->count;
	if (!IsA(goal->count, Const) || !IsA(goal->offset, Const) ||
		root->limit_tuples <= 0 || root->limit_tuples > PG_INT32_MAX)
		return NULL;
	return (Node *) makeConst(INT8OID, -1, InvalidOid, sizeof(int64),
							  Int64GetDatum((int64) root->limit_tuples), false,
							  FLOAT8PASSBYVAL);
}

/*
 * A foreign partition can sort where it is.  The Limit also keeps it from
 * running asynchronously: the cutoff speaks of a scan's latest row.
 */
static Path *
read_member(PlannerInfo *root, const SearchPlan *plan, RelOptInfo *rel)
{
	Node *limit = member_limit(root, plan);
	Path *path = cheapest_path(rel);
	Path *sorted = NULL;

	if (plan->top.query_varies && path != NULL)
		path = reparameterize_path(root, path, plan->query_relids, 1);
	if (path == NULL || (rel->fdwroutine == NULL && rel->subroot == NULL))
		return path;
	if (plan->top.query_varies)
		return NULL;
	if (limit != NULL)
		sorted = get_cheapest_path_for_pathkeys(
			rel->pathlist, root->sort_pathkeys, NULL, TOTAL_COST, false);
	return (Path *) create_limit_path(
		root, rel, sorted ? sorted : path, NULL, sorted ? limit : NULL,
		LIMIT_OPTION_COUNT, 0, sorted ? (int64) plan->wanted : 0);
}

/* The table's column that has a grouping expression's value, or NULL. */
static Node *
column_for_group(PlannerInfo *root, const RelOptInfo *table, Node *group)
{
	ListCell *class;
	ListCell *cell;

	if (IsA(group, Var) && ((Var *) group)->varno == (int) table->relid)
		return group;
	foreach (class, root->eq_classes)
	{
		const EquivalenceClass *equals = lfirst(class);
		Node *column = NULL;
		bool has_group = false;

		foreach (cell, equals->ec_members)
		{
			Node *node =
				(Node *) lfirst_node(EquivalenceMember, cell)->em_expr;

			has_group |= equal(node, group);
			if (IsA(node, Var) &&
				((Var *) node)->varno == (int) table->relid &&
				exprType(node) == exprType(group) &&
				exprCollation(node) == exprCollation(group))
				column = node;
		}
		if (has_group && column != NULL)
			return column;
	}
	return NULL;
}

/* Lets each scan list the rows of a group, if all members have a B-tree. */
static bool
add_group_keys(PlannerInfo *root, const SearchPlan *plan, List *scans)
{
	Node *group = linitial(plan->goal.groups);
	Node *column = column_for_group(root, plan->score.table, group);
	ListCell *member;
	ListCell *scan;

	if (column == NULL || !OidIsValid(get_array_type(exprType(group))) ||
		list_length(scans) != list_length(plan->members))
		return false;
	forboth (member,
			 table_members(root, plan->score.table, list_make1(column)), scan,
			 scans)
	{
		const Member *keyed = lfirst(member);
		IndexOptInfo *btree =
			btree_on(keyed->rel, linitial(keyed->expressions));
		ScanPlan lookup = filtered_scan_plan(lfirst(scan));

		if (btree == NULL)
			return false;
		lookup.group_keys =
			(KeyLookup) {.column = 1,
						 .index = btree->indexoid,
						 .equality = get_opfamily_member(
							 btree->opfamily[0], btree->opcintype[0],
							 btree->opcintype[0], BTEqualStrategyNumber),
						 .collation = btree->indexcollations[0]};
		filtered_scan_change(lfirst(scan), &lookup, NULL);
	}
	return true;
}

/*
 * Returns a path for the table's rows, and the filtered scans in it; or NULL
 * if there would be none.  Members without one come last, in paths that are
 * shared with the table's own.
 */
Path *
scan_members(PlannerInfo *root, SearchPlan *plan, List **scans)
{
	RelOptInfo *table = plan->score.table;
	List *others = NIL;
	ListCell *cell;

	plan->top.cutoff_param = assign_special_exec_param(root);
	*scans = NIL;
	foreach (cell, plan->members)
	{
		Member *member = lfirst(cell);
		Path *scan = member->index ? scan_member(root, plan, member) : NULL;

		if (scan != NULL)
			*scans = lappend(*scans, scan);
		else
			others = lappend(others, read_member(root, plan, member->rel));
	}
	if (*scans == NIL || list_member_ptr(others, NULL))
		return NULL;
	plan->top.lists_groups = plan->top.form >= FORM_AGGREGATES &&
							 add_group_keys(root, plan, *scans);
	if (((Path *) linitial(*scans))->parent == table)
		return linitial(*scans);
	return (Path *) compat_append_path(
		root, table, list_concat_copy(*scans, others), plan->query_relids);
}
