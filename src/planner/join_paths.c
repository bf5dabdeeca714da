/*
 * join_paths.c
 *	  Giving a query with joins its top-N node.
 *
 * The server plans the joins as it would without us, and its best path becomes
 * the fallback.  We watch each join that it considers, and build the search's
 * joins beside those, in paths that are in no relation's list.
 */
#include "postgres.h"

#include "access/sysattr.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "optimizer/geqo.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"

#include "planner/cost.h"
#include "planner/custom_paths.h"
#include "planner/join_keys.h"
#include "planner/join_paths.h"
#include "planner/scan_paths.h"
#include "planner/search_joins.h"

/* A search without a fallback may at worst cost this many times as much. */
#define MOST_REGRET 2

typedef struct JoinSearch
{
	SearchPlan *plan;
	List *scans;
	JoinedSearches table;
	List *joined; /* JoinedSearches */
} JoinSearch;

static join_search_hook_type previous_search_hook;
static set_join_pathlist_hook_type previous_join_hook;

/*
 * The joins of one query may be planned in several parts.  Between those we
 * keep our state in an upper relation that the server does not use: its own of
 * this kind has no relids.
 */
static JoinSearch *
find_state(const PlannerInfo *root)
{
	ListCell *cell;

	foreach (cell, root->upper_rels[UPPERREL_ORDERED])
		if (bms_equal(lfirst_node(RelOptInfo, cell)->relids,
					  root->all_baserels))
			return lfirst_node(RelOptInfo, cell)->fdw_private;
	return NULL;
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

/* Carries the ctid through the joins, so that rows can be ranked by code. */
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

static bool
can_rank_by_codes(const SearchPlan *plan)
{
	return ((Member *) linitial(plan->members))->rel == plan->score.table &&
		   plan->score.row_score.length > 0;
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

/* Every table's paths are final by now, whatever other extensions do. */
static JoinSearch *
begin_search(PlannerInfo *root)
{
	SearchPlan *plan = search_plan_of_query(root);
	List *scans = NIL;
	Path *scan = plan ? scan_members(root, plan, &scans) : NULL;
	JoinSearch *state;

	if (scan == NULL)
		return NULL;
	if (can_rank_by_codes(plan))
		output_row_pointer(plan->score.table);
	state = palloc(sizeof(JoinSearch));
	*state =
		(JoinSearch) {.plan = plan,
					  .scans = scans,
					  .table = search_alone(plan->score.table, scan, scans)};
	fetch_upper_rel(root, UPPERREL_ORDERED, root->all_baserels)->fdw_private =
		state;
	return state;
}

static JoinedSearches *
searches_of(JoinSearch *state, const RelOptInfo *rel)
{
	JoinedSearches *searches;
	ListCell *cell;

	if (rel == state->table.rel)
		return &state->table;
	foreach (cell, state->joined)
		if (((JoinedSearches *) lfirst(cell))->rel == rel)
			return lfirst(cell);
	searches = palloc(sizeof(JoinedSearches));
	*searches = (JoinedSearches) {.rel = rel};
	state->joined = lappend(state->joined, searches);
	return searches;
}

/* The genetic optimizer has no levels, and frees each join that it tries. */
static void
watch_join(PlannerInfo *root, RelOptInfo *rel, RelOptInfo *outer,
		   RelOptInfo *inner, JoinType type, JoinPathExtraData *extra)
{
	JoinStep step = {root, rel, outer, inner, type, extra};
	JoinSearch *state = find_state(root);
	const SearchPlan *plan;

	if (previous_join_hook != NULL)
		previous_join_hook(root, rel, outer, inner, type, extra);
	if (state == NULL || root->join_rel_level == NULL ||
		rel->reloptkind != RELOPT_JOINREL ||
		!bms_is_empty(rel->lateral_relids))
		return;
	plan = state->plan;
	if (plan->top.query_varies && inner == plan->score.table)
	{
		if (type == JOIN_INNER &&
			bms_is_subset(plan->query_relids, outer->relids))
			search_for_each_query(&step, &state->table,
								  searches_of(state, rel));
	}
	else if (bms_is_subset(plan->score.table->relids, outer->relids) &&
			 bms_is_subset(plan->query_relids, outer->relids) &&
			 (type == JOIN_INNER || type == JOIN_LEFT || type == JOIN_SEMI ||
			  type == JOIN_ANTI))
		extend_searches(&step, plan, searches_of(state, outer),
						searches_of(state, rel));
}

/*
 * The search and the fallback can both be had only if nothing tells that the
 * one has run before the other.  Otherwise the search must be fit to stand in
 * for the fallback, should it have to join every row.  So it must if each row
 * is to be estimated, and only a scan can tell where the row's code is.
 */
static void
finish_search(PlannerInfo *root, RelOptInfo *rel, JoinSearch *state)
{
	SearchPlan *plan = state->plan;
	TopNPlan *top = &plan->top;
	const JoinedSearches *searches = searches_of(state, rel);
	Path *fallback = rel->cheapest_total_path;
	JoinedSearch search = searches->quick;
	AttrNumber tid_column = 0;
	List *inputs = NIL;
	ListCell *cell;

	if (can_rank_by_codes(plan))
		tid_column = row_column(rel, plan->score.table);
	top->has_fallback = true;
	if (search.path == NULL || !top->repeatable ||
		(top->key == KEY_UNBOUNDED && tid_column == 0))
	{
		search = searches->safe;
		top->has_fallback =
			search.path == NULL ||
			search.path->total_cost > MOST_REGRET * fallback->total_cost;
		search.path = top->has_fallback ? NULL : search.path;
	}
	if (top->key == KEY_UNBOUNDED && top->query_varies)
	{
		search.path = NULL; /* its rows would not be estimated */
		top->has_fallback = true;
	}
	top->has_search = search.path != NULL;
	top->join_price = search.row_price;
	top->join_share = Min(rel->rows / Max(plan->score.table->rows, 1), 1);
	if (top->has_search)
		inputs = list_make1(search.path);
	if (top->has_search && top->repeatable && !top->query_varies)
		foreach (cell, state->scans)
			add_join_keys(root, plan->score.table, lfirst(cell));
	if (top->has_fallback)
	{
		inputs = lappend(inputs, fallback);
		top->fallback_price = price_of_path(fallback) +
							  rel->rows * PRICE_LONE_CODE -
							  search.startup_price;
		top->row_column = tid_column;
	}
	if (top->has_search || top->row_column != 0)
	{
		adopt_top_n(root, rel, plan, inputs);
		set_cheapest(rel);

		/* Or the planner would append the partitions' own joins anew. */
		rel->nparts = 0;
	}
}

/*
 * Before 17 the server hides a join from the hook if it has a condition
 * without columns, which a scan that replaced the join would lose.  Ours stay
 * joins, so we may see it if nobody else could make such a scan.
 */
static bool
watches_alone(const PlannerInfo *root)
{
	for (int i = 1; i < root->simple_rel_array_size; i++)
		if (root->simple_rel_array[i] != NULL &&
			root->simple_rel_array[i]->fdwroutine != NULL)
			return false;
	return set_join_pathlist_hook == watch_join &&
		   previous_join_hook == NULL && previous_search_hook == NULL;
}

static RelOptInfo *
search_joins(PlannerInfo *root, int levels, List *rels)
{
	JoinSearch *state = find_state(root);
	bool gated = root->hasPseudoConstantQuals;
	RelOptInfo *rel;

	if (state == NULL && root->join_rel_list == NIL)
		state = begin_search(root);
	if (state != NULL && watches_alone(root))
		root->hasPseudoConstantQuals = false;
	if (previous_search_hook != NULL)
		rel = previous_search_hook(root, levels, rels);
	else if (enable_geqo && levels >= geqo_threshold)
		rel = geqo(root, levels, rels);
	else
		rel = standard_join_search(root, levels, rels);
	root->hasPseudoConstantQuals |= gated;

	if (state != NULL && bms_is_subset(root->all_baserels, rel->relids) &&
		!IS_DUMMY_REL(rel))
		finish_search(root, rel, state);
	return rel;
}

void
join_paths_init(void)
{
	previous_search_hook = join_search_hook;
	join_search_hook = search_joins;
	previous_join_hook = set_join_pathlist_hook;
	set_join_pathlist_hook = watch_join;
}
