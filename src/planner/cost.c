/*
 * cost.c
 *	  Our prices as the planner's costs, and its paths as prices.
 *
 * The prices are those of executor/prices.h.
 */
#include "postgres.h"

#include "access/genam.h"
#include "miscadmin.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "utils/selfuncs.h"
#include "utils/spccache.h"

#include "catalog/settings.h"
#include "compat.h"
#include "planner/cost.h"
#include "planner/goal.h"
#include "planner/members.h"
#include "planner/request.h"
#include "search/effort.h"

/* Far above any sum of disable_cost, yet safe in arithmetic. */
#define IMPOSSIBLE_COST 1e30

/* In IndexOptInfo.tree_height, for which only a B-tree has a use. */
#define SCANS_ALLOWED (-1)
#define SCANS_DISABLED (-2)

/*
 * The planner's other way is a sort, which it charges nothing for a row's
 * vector.  So that the two compare as they really do, we get the same
 * discount.
 */
Cost
cost_of_price(double price, int dims)
{
	return price / PRICE_OPERATOR * cpu_operator_cost * PRICE_SORT /
		   (PRICE_SORT + price_of_vector(dims));
}

/* For each row. */
double
price_of_conditions(QualCost cost)
{
	return cost.per_tuple / Max(cpu_operator_cost, 1e-9) * PRICE_OPERATOR;
}

/* Rows that share a page come cheaper. */
static double
price_of_fetches(const RelOptInfo *rel, Selectivity share)
{
	double rows = share * rel->tuples;

	return PRICE_DESCENT + Min(rows, rel->pages) * PRICE_FETCH / 2 +
		   rows * (2 * PRICE_ROW + price_of_conditions(rel->baserestrictcost));
}

static double
price_of_members(List *paths)
{
	double price = 0;
	ListCell *cell;

	foreach (cell, paths)
		price += price_of_path(lfirst(cell));
	return price;
}

static double
price_of_join(JoinPath *join)
{
	Path *outer = join->outerjoinpath;
	Path *inner = join->innerjoinpath;
	double price = price_of_path(outer) + join->path.rows * PRICE_ROW;

	if (IsA(join, NestPath))
		return price + outer->rows * price_of_inner_side(inner);
	return price + price_of_path(inner) +
		   (outer->rows + 2 * inner->rows) * PRICE_ROW;
}

double
price_of_path(Path *path)
{
	const RelOptInfo *rel = path->parent;
	Selectivity share;
	Cost cost;

	check_stack_depth();
	switch (path->pathtype)
	{
		case T_SeqScan:
			return rel->pages * PRICE_PAGE +
				   rel->tuples * (PRICE_ROW +
								  price_of_conditions(rel->baserestrictcost));
		case T_IndexScan:
		case T_IndexOnlyScan:
			return price_of_fetches(rel,
									((IndexPath *) path)->indexselectivity);
		case T_BitmapHeapScan:
			cost_bitmap_tree_node(((BitmapHeapPath *) path)->bitmapqual, &cost,
								  &share);
			return price_of_fetches(rel, share);
		case T_NestLoop:
		case T_HashJoin:
		case T_MergeJoin:
			return price_of_join((JoinPath *) path);
		case T_Append:
			return price_of_members(((AppendPath *) path)->subpaths);
		case T_MergeAppend:
			return price_of_members(((MergeAppendPath *) path)->subpaths);
		case T_Material:
			return price_of_path(((MaterialPath *) path)->subpath);
		case T_Memoize:
			return price_of_path(((MemoizePath *) path)->subpath);
		case T_Gather:
			return price_of_path(((GatherPath *) path)->subpath);
		case T_CteScan:
		case T_FunctionScan:
		case T_ValuesScan:
			return path->rows * 2 * PRICE_ROW;
		default:
			if (IsA(path, UniquePath))
				return price_of_path(((UniquePath *) path)->subpath);
			return price_of_conditions(
				(QualCost) {.per_tuple = path->total_cost});
	}
}

/* Of a nested loop, for each outer row. */
double
price_of_inner_side(Path *path)
{
	double price = price_of_path(path);

	if (IsA(path, MaterialPath))
		return path->rows * PRICE_ROW;
	return IsA(path, MemoizePath) ? price / 2 : price;
}

/*
 * The nodes that a search expands before its first row.  A bad metapage is
 * left for a scan to report, since the planner may yet choose another path.
 */
static double
first_nodes(const IndexOptInfo *info)
{
	double nodes = DEFAULT_EFFORT;
	Relation index;
	Store store;

	if (info->hypothetical)
		return nodes;

	index = index_open(info->indexoid, NoLock);
	if (store_peek(&store, index))
		nodes = store_is_small(&store) ? info->tuples
									   : effort_choose(&store, NULL);
	index_close(index, NoLock);
	return nodes;
}

/* Of one that the planner has locked; 0 if its metapage is bad. */
int
index_dimensions(Oid oid)
{
	Relation index = index_open(oid, NoLock);
	Store store;
	int dims = store_peek(&store, index) ? store.meta.shape.dims : 0;

	index_close(index, NoLock);
	return dims;
}

/* A build's sample may be a query on the very table that is being indexed. */
static bool
index_is_being_built(const IndexOptInfo *info)
{
	return !info->hypothetical && info->pages == 0;
}

/* May a filtered scan use it? */
bool
index_is_searchable(const IndexOptInfo *info)
{
	return index_is_ours(info) && !info->hypothetical &&
		   !index_is_being_built(info) &&
		   compat_allows_index_scan(info->rel) &&
		   info->tree_height != SCANS_DISABLED;
}

static bool
expects_top_n(const PlannerInfo *root)
{
	return ooddiskann_enable_top_n && root->parse->limitCount != NULL;
}

/* The planner's guess at what executor/demand.c will find. */
static bool
must_sort_all(PlannerInfo *root, const IndexOptInfo *info)
{
	if (root->tuple_fraction <= 0 || query_needs_every_row(root) ||
		!is_fixed_for_scan(root, root->parse->limitCount) ||
		!is_fixed_for_scan(root, root->parse->limitOffset))
		return true;
	return expects_top_n(root) && info->indrestrictinfo != NIL;
}

/*
 * Under row security the server would count the hidden rows that are nearer
 * than a visible one.  And where cursors may skip rows, the executor takes any
 * scan without a LIMIT for a cursor's.  Under joins and a LIMIT its order must
 * not displace the plan that a top-N node falls back on.
 */
static bool
is_impossible(PlannerInfo *root, const IndexPath *path)
{
	const IndexOptInfo *info = path->indexinfo;

	return list_length(path->indexorderbys) != 1 ||
		   index_is_being_built(info) || query_is_min_or_max(root) ||
		   (expects_top_n(root) && query_has_joins(root)) ||
		   (info->indrestrictinfo != NIL &&
			table_has_policies(root, info->rel)) ||
		   (ooddiskann_scan_order == SCAN_SKIPPING &&
			root->tuple_fraction <= 0);
}

/*
 * The startup cost is one search.  The rest is the cost of returning every
 * row, of which the planner takes the share that a LIMIT needs.  A scan that
 * will not know how many rows are wanted sorts them all before the first.
 */
void
oodcostestimate(PlannerInfo *root, IndexPath *path, double loop_count,
				Cost *startup_cost, Cost *total_cost, Selectivity *selectivity,
				double *correlation, double *pages)
{
	IndexOptInfo *info = path->indexinfo;
	double rows = Max(info->tuples, 1);
	int dims = info->hypothetical ? 0 : index_dimensions(info->indexoid);
	Cost node_cost = cost_of_price(price_of_node(dims), dims);
	Cost row_cost = cost_of_price(price_of_vector(dims), dims);
	double uncached;
	double nodes;
	Cost random_page;
	Cost sequential_page;

	*selectivity =
		clauselist_selectivity(root, add_predicate_to_index_quals(info, NIL),
							   (int) info->rel->relid, JOIN_INNER, NULL);
	*correlation = 0;
	*pages = info->pages;

	/* pg_hint_plan changes the setting only while it makes a table's paths. */
	info->tree_height = enable_indexscan ? SCANS_ALLOWED : SCANS_DISABLED;

	if (is_impossible(root, path))
	{
		*startup_cost = *total_cost = IMPOSSIBLE_COST;
		compat_disable_path(path);
		return;
	}

	/* Searches keep returning to the same pages, so what fits stays cached. */
	get_tablespace_page_costs(info->reltablespace, &random_page,
							  &sequential_page);
	uncached = Max(1 - effective_cache_size / Max(*pages, 1), 0);
	nodes = Min(first_nodes(info), rows);

	/*
	 * The planner charges a sort one operator call for a distance, however
	 * wide the vector, and nothing for fetching it from TOAST.  By that
	 * measure a search, which at worst looks at each row once, can cost no
	 * more than this.
	 */
	*startup_cost = Min(nodes * (node_cost + uncached * random_page),
						rows * (cpu_index_tuple_cost + cpu_operator_cost));
	*startup_cost += index_other_operands_eval_cost(root, path->indexorderbys);
	*total_cost = *startup_cost +
				  rows * (node_cost + row_cost + cpu_index_tuple_cost) +
				  uncached * *pages * sequential_page;

	/* Most of so many rows are fetched twice, since their bounds overlap. */
	if (must_sort_all(root, info))
		*startup_cost = *total_cost += rows * random_page;
}

/*
 * Makes a later page cost what the first does.  If it went to a sort instead,
 * it would repeat the rows that earlier pages took in place of missed ones.
 */
void
cost_pages_alike(PlannerInfo *root, const RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		Path *path = lfirst(cell);
		double wanted = root->tuple_fraction;
		Request request;

		if (!IsA(path, IndexPath) ||
			!index_is_ours(((IndexPath *) path)->indexinfo))
			continue;
		request = request_of_query(root);
		if (request.offset == NULL)
			return;
		wanted = Max(wanted < 1 ? wanted * path->rows : wanted, 1);
		path->total_cost =
			path->startup_cost +
			(path->total_cost - path->startup_cost) *
				Min(estimate_count(root, request.count) / wanted, 1);
	}
}
