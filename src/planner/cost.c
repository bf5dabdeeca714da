/*
 * cost.c
 *	  What the planner is told that a scan costs.
 *
 * The startup cost is one search.  The rest is the cost of returning every
 * row, of which the planner takes the share that a LIMIT needs.  A scan that
 * will not know how many rows are wanted sorts them all before the first.
 */
#include "postgres.h"

#include "access/genam.h"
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
	if (root->tuple_fraction <= 0 || query_needs_every_row(root))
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

void
oodcostestimate(PlannerInfo *root, IndexPath *path, double loop_count,
				Cost *startup_cost, Cost *total_cost, Selectivity *selectivity,
				double *correlation, double *pages)
{
	IndexOptInfo *info = path->indexinfo;
	double rows = Max(info->tuples, 1);
	Cost node_cost = NODE_OPERATORS * cpu_operator_cost;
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
	*total_cost = *startup_cost + rows * (node_cost + cpu_index_tuple_cost) +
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
