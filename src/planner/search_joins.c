/*
 * search_joins.c
 *	  Joins that take a search's rows one at a time.
 *
 * A cutoff helps only if each row reaches the top-N node before the next is
 * chosen.  So the scan is the outer side of every join, and each of those is a
 * nested loop or a hash join.  The server has found the join legal and listed
 * its conditions; we only choose the inner side.
 */
#include "postgres.h"

#include "optimizer/cost.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "planner/cost.h"
#include "planner/repeat.h"
#include "planner/search_joins.h"

/*
 * The rows that are joined for each that is wanted.  Past the most, the join's
 * keys or the fallback take over.
 */
#define LEAST_TRIES 2
#define MOST_TRIES 10

/* The other side of a join may give this many query vectors. */
#define FEW_QUERIES 8

typedef enum JoinMethod
{
	BY_LOOKUP,
	BY_HASH,
	BY_LOOP /* over all of the inner side's rows */
} JoinMethod;

/* "scans" are the filtered scans that "scan" is or appends. */
JoinedSearches
search_alone(const RelOptInfo *table, Path *scan, List *scans)
{
	JoinedSearches searches = {.rel = table, .safe.path = scan};
	AppendPath *append;

	if (!IsA(scan, AppendPath))
	{
		searches.quick.path = scan;
		return searches;
	}
	append = memcpy(makeNode(AppendPath), scan, sizeof(AppendPath));
	append->subpaths = list_copy(append->subpaths);
	for (int i = list_length(scans); i < list_length(append->subpaths); i++)
	{
		ListCell *other = list_nth_cell(append->subpaths, i);

		lfirst(other) = copy_path(lfirst(other));
		if (lfirst(other) == NULL)
			return searches;
	}
	searches.quick.path = &append->path;
	return searches;
}

static bool
compares_sides(const RestrictInfo *condition, const RelOptInfo *left,
			   const RelOptInfo *right)
{
	return bms_is_subset(condition->left_relids, left->relids) &&
		   bms_is_subset(condition->right_relids, right->relids);
}

/* The equalities between the sides, but for filters on an outer join. */
static List *
hash_conditions(const JoinStep *step)
{
	List *conditions = NIL;
	ListCell *cell;

	foreach (cell, step->extra->restrictlist)
	{
		RestrictInfo *condition = lfirst(cell);

		if (!condition->can_join || !OidIsValid(condition->hashjoinoperator) ||
			(IS_OUTER_JOIN(step->type) &&
			 RINFO_IS_PUSHED_DOWN(condition, step->rel->relids)))
			continue;
		if (compares_sides(condition, step->outer, step->inner) ||
			(compares_sides(condition, step->inner, step->outer) &&
			 OidIsValid(get_commutator(((OpExpr *) condition->clause)->opno))))
			conditions = lappend(conditions, condition);
	}
	return conditions;
}

static Path *
nested_loop(const JoinStep *step, Path *outer, Path *inner)
{
	JoinCostWorkspace costs;

	compat_initial_cost_nestloop(step->root, &costs, step->type, outer, inner,
								 step->extra);
	return (Path *) create_nestloop_path(step->root, step->rel, step->type,
										 &costs, step->extra, outer, inner,
										 step->extra->restrictlist, NIL, NULL);
}

static Path *
hash_join(const JoinStep *step, Path *outer, Path *inner)
{
	List *conditions = hash_conditions(step);
	JoinCostWorkspace costs;

	initial_cost_hashjoin(step->root, &costs, step->type, conditions, outer,
						  inner, step->extra, false);
	return (Path *) create_hashjoin_path(
		step->root, step->rel, step->type, &costs, step->extra, outer, inner,
		false, step->extra->restrictlist, NULL, conditions);
}

/* "share" of the scans' rows reach this join.  "inner" may be NULL. */
static JoinedSearch
join_to(const JoinStep *step, JoinedSearch search, Path *inner,
		JoinMethod method, double share)
{
	if (search.path == NULL || inner == NULL)
		return (JoinedSearch) {0};
	if (method == BY_LOOKUP)
	{
		search.row_price += share * price_of_inner_side(inner);
		search.path = nested_loop(step, search.path, inner);
		return search;
	}
	search.startup_price += price_of_path(inner) + 2 * inner->rows * PRICE_ROW;
	if (method == BY_HASH)
	{
		search.startup_price += PRICE_HASH;
		search.row_price += share * 2 * PRICE_ROW;
		search.path = hash_join(step, search.path, inner);
		return search;
	}
	search.row_price += share * inner->rows * PRICE_ROW;
	search.path = nested_loop(
		step, search.path, (Path *) compat_material_path(step->inner, inner));
	return search;
}

static void
keep_better(JoinedSearches *kept, JoinedSearch quick, JoinedSearch safe,
			double tries)
{
	if (quick.path != NULL &&
		(kept->quick.path == NULL ||
		 quick.startup_price + tries * quick.row_price <
			 kept->quick.startup_price + tries * kept->quick.row_price))
		kept->quick = quick;
	if (safe.path != NULL &&
		(kept->safe.path == NULL ||
		 safe.path->total_cost < kept->safe.path->total_cost))
		kept->safe = safe;
}

/* Joins the inner side to searches of the outer side, if that is better. */
void
extend_searches(const JoinStep *step, const SearchPlan *plan,
				const JoinedSearches *from, JoinedSearches *to)
{
	double scanned = Max(plan->score.table->rows, 1);
	double share = Min(step->outer->rows / scanned, 1);
	double tries = plan->wanted *
				   Min(LEAST_TRIES * Max(scanned / Max(step->rel->rows, 1), 1),
					   MOST_TRIES);
	ListCell *cell;

	foreach (cell, step->inner->cheapest_parameterized_paths)
	{
		Path *inner = lfirst(cell);
		JoinMethod method = BY_LOOKUP;

		if (inner->param_info == NULL)
			method = hash_conditions(step) != NIL ? BY_HASH : BY_LOOP;
		if (bms_is_subset(PATH_REQ_OUTER(inner), step->outer->relids) &&
			(method == BY_HASH ? compat_allows_hash_join(step->extra)
							   : compat_allows_nested_loop(step->extra)))
			keep_better(
				to,
				join_to(step, from->quick, copy_path(inner), method, share),
				join_to(step, from->safe, inner, method, share), tries);
	}
}

/* Searches once for each row of the outer side, which has the query vector. */
void
search_for_each_query(const JoinStep *step, const JoinedSearches *scan,
					  JoinedSearches *to)
{
	Path *outer = step->outer->cheapest_total_path;
	Path *copy = copy_path(outer);
	JoinedSearch quick = {0};

	if (outer->param_info != NULL || outer->rows > FEW_QUERIES)
		return;
	if (copy != NULL && scan->quick.path != NULL)
		quick.path = nested_loop(step, copy, scan->quick.path);
	keep_better(to, quick,
				(JoinedSearch) {nested_loop(step, outer, scan->safe.path)}, 0);
}
