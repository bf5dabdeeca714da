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
#include "planner/order.h"
#include "search/effort.h"

/* Far above any sum of disable_cost, yet safe in arithmetic. */
#define IMPOSSIBLE_COST 1e30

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

/* A build's sample may be a query on the very table that is being indexed. */
bool
index_is_being_built(const IndexOptInfo *info)
{
	return !info->hypothetical && info->pages == 0;
}

/* The planner's guess at what executor/demand.c will find. */
static bool
must_sort_all(PlannerInfo *root, const IndexOptInfo *info)
{
	if (root->tuple_fraction <= 0 || query_needs_every_row(root))
		return true;
	return ooddiskann_enable_top_n && root->parse->limitCount != NULL &&
		   (info->indrestrictinfo != NIL || query_has_joins(root));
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

	if (list_length(path->indexorderbys) != 1 || index_is_being_built(info) ||
		query_is_min_or_max(root))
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
	 * The planner charges a rival one operator call for a distance, however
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
