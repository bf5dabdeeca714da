/*
 * table_paths.c
 *	  Offering a top-N node for one table.
 *
 * It takes the place of the index scan wherever that could not promise the
 * LIMIT or the order: under a filter, a join, row locks or another sort key.
 * The path is truly ordered, so the planner may put anything above it.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "access/table.h"
#include "catalog/pg_am.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "catalog/settings.h"
#include "planner/bitmap.h"
#include "planner/cost.h"
#include "planner/custom_paths.h"
#include "planner/hint.h"
#include "planner/price.h"
#include "planner/table_paths.h"
#include "search/effort.h"

/* So few rows by a unique key are left to the planner's own plan. */
#define FEW_KEYS 64

static set_rel_pathlist_hook_type previous_hook;

/*
 * At worst the node does what its rival does and measures fewer rows, which
 * the planner's costs leave out.  So it is never dearer.
 */
void
cost_top_n(Path *path, double share, Cost rival_cost)
{
	Cost search = DEFAULT_EFFORT * NODE_OPERATORS * cpu_operator_cost;

	path->total_cost = 0.9 * rival_cost;
	path->startup_cost =
		Min(search / sqrt(Max(Min(share, 1), 1e-4)), path->total_cost / 2);
}

static bool
has_our_index(const RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->indexlist)
		if (index_is_ours(lfirst(cell)))
			return true;
	return false;
}

/* The smallest, so that a partial index wins where it applies. */
static IndexOptInfo *
serving_index(const RelOptInfo *rel, const DistanceOrder *order)
{
	IndexOptInfo *best = NULL;
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		if (index_is_ours(index) && !index->hypothetical &&
			!index_is_being_built(index) && order_is_served(order, index) &&
			(best == NULL || index->tuples < best->tuples))
			best = index;
	}
	return best;
}

static bool
index_scan_suffices(PlannerInfo *root, const IndexOptInfo *index,
					const DistanceOrder *order)
{
	return index->indrestrictinfo == NIL && !query_has_joins(root) &&
		   root->rowMarks == NIL && list_length(root->query_pathkeys) == 1 &&
		   !order->nulls_first && !order->nans_first;
}

/* Without a LIMIT of its own, the query is a cursor or a subquery. */
static bool
query_suits_top_n(PlannerInfo *root, NearestPlan *plan)
{
	bool open = root->parse->limitCount == NULL;

	if (query_needs_every_row(root) || query_is_min_or_max(root) ||
		(open && ooddiskann_scan_order == SCAN_RELAXED))
		return false;
	if (root->tuple_fraction <= 0)
		return plan->has_threshold;
	plan->repeatable =
		(open || root->rowMarks != NIL) && query_is_repeatable(root);
	return !open || plan->repeatable;
}

static bool
is_heap(const RangeTblEntry *entry)
{
	Relation table = table_open(entry->relid, NoLock);
	bool heap = table->rd_rel->relam == HEAP_TABLE_AM_OID;

	table_close(table, NoLock);
	return heap;
}

static bool
is_btree_scan(const Path *path)
{
	return IsA(path, IndexPath) &&
		   ((const IndexPath *) path)->indexinfo->relam == BTREE_AM_OID;
}

static bool
selects_few_keys(const RelOptInfo *rel, const FilterBitmap *bitmap)
{
	return bitmap->tree != NULL && is_btree_scan(bitmap->tree) &&
		   !bitmap->shares_subplans &&
		   ((IndexPath *) bitmap->tree)->indexinfo->unique &&
		   bitmap->share * rel->tuples <= FEW_KEYS;
}

/* Returns NULL if it names its rows, which a filtered scan could not match. */
static Path *
cheapest_path(const RelOptInfo *rel)
{
	Path *cheapest = NULL;
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		Path *path = lfirst(cell);

		if (path->param_info == NULL &&
			(cheapest == NULL || path->total_cost < cheapest->total_cost))
			cheapest = path;
	}
	if (cheapest == NULL || IsA(cheapest, TidPath) ||
		IsA(cheapest, TidRangePath))
		return NULL;
	return cheapest;
}

static void
remove_index_scans(RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->pathlist)
		if (IsA(lfirst(cell), IndexPath) &&
			index_is_ours(((IndexPath *) lfirst(cell))->indexinfo))
			rel->pathlist = foreach_delete_current(rel->pathlist, cell);
}

static bool
has_index_only_scan(List *paths)
{
	ListCell *cell;

	foreach (cell, paths)
		if (((Path *) lfirst(cell))->pathtype == T_IndexOnlyScan)
			return true;
	return false;
}

/* Carries the ctid through the joins, so that rows can be judged by code. */
static void
output_row_pointer(RelOptInfo *rel)
{
	Relids *needed =
		&rel->attr_needed[SelfItemPointerAttributeNumber - rel->min_attr];

	/* Those have been planned already, and have no ctid to give. */
	if (has_index_only_scan(rel->pathlist) ||
		has_index_only_scan(rel->partial_pathlist))
		return;
	if (bms_is_empty(*needed))
	{
		rel->reltarget->exprs =
			lappend(rel->reltarget->exprs,
					makeVar((int) rel->relid, SelfItemPointerAttributeNumber,
							TIDOID, -1, InvalidOid, 0));
		rel->reltarget->width += sizeof(ItemPointerData);
		rel->attr_widths[SelfItemPointerAttributeNumber - rel->min_attr] =
			sizeof(ItemPointerData);
	}
	*needed = bms_add_member(*needed, 0);
}

static void
add_top_n(PlannerInfo *root, RelOptInfo *rel, const IndexOptInfo *index,
		  const DistanceOrder *order)
{
	NearestPlan plan = {.index = index->indexoid,
						.function = get_opcode(order->distance->opno),
						.nulls_first = order->nulls_first,
						.nans_first = order->nans_first,
						.has_search = true,
						.join_share = 1};
	Path *rival = cheapest_path(rel);
	Threshold threshold = {0};
	FilterBitmap bitmap;
	Path *scan;
	Path *top;

	plan.has_threshold =
		order_threshold(root, order, rel->baserestrictinfo, &threshold);
	if (rival == NULL || !query_suits_top_n(root, &plan))
		return;
	bitmap = bitmap_for_filter(root, rel);
	if (selects_few_keys(rel, &bitmap))
		return;

	plan.share = Min(rel->rows / Max(index->tuples, 1), 1);
	plan.share = Max(Min(plan.share, bitmap.share), 1e-9);
	plan.filter_price = price_of_conditions(rel->baserestrictcost);
	plan.bitmap_rows = bitmap.share * rel->tuples;
	plan.shares_subplans = bitmap.shares_subplans;

	if (bitmap.tree != NULL && !is_btree_scan(bitmap.tree))
		plan.bitmap_price = plan.bitmap_rows * PRICE_BITMAP;
	plan.slope = threshold.slope;
	plan.offset = threshold.offset;

	scan =
		filtered_scan_path(root, rel, &plan, order, &threshold, bitmap.tree);
	top = top_n_path(rel, &plan, order, list_make1(scan));

	/* The rival may carry the penalty for a disabled kind of scan. */
	cost_top_n(top, plan.share,
			   Min(rival->total_cost, Max(rel->tuples, 1) * random_page_cost));
	if (query_has_joins(root))
	{
		/* It must not displace the unordered paths that join_paths.c needs. */
		top->total_cost *= 1.5;
		if (rel->reloptkind == RELOPT_BASEREL)
			output_row_pointer(rel);
	}
	else if (plan.has_threshold)
		top->total_cost = 2 * top->startup_cost;
	scan->startup_cost = top->startup_cost;
	scan->total_cost = top->total_cost;
	remove_index_scans(rel);
	add_path(rel, top);
}

static void
offer_paths(PlannerInfo *root, RelOptInfo *rel, Index number,
			RangeTblEntry *entry)
{
	DistanceOrder order;
	IndexOptInfo *index;

	if (previous_hook != NULL)
		previous_hook(root, rel, number, entry);
	if (root->query_pathkeys == NIL || !has_our_index(rel) || entry->inh ||
		!order_of_query(root, &order))
		return;
	order_translate(root, rel, &order);
	index = serving_index(rel, &order);
	if (index == NULL)
		hint_at_operator_class(rel, &order);
	else if (ooddiskann_enable_top_n && enable_indexscan &&
			 !index_scan_suffices(root, index, &order) && !IS_DUMMY_REL(rel) &&
			 entry->tablesample == NULL && bms_is_empty(rel->lateral_relids) &&
			 is_heap(entry))
		add_top_n(root, rel, index, &order);
}

void
table_paths_init(void)
{
	previous_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = offer_paths;
}
