/*
 * table_paths.c
 *	  Giving a query on one table its top-N node.
 */
#include "postgres.h"

#include "nodes/makefuncs.h"
#include "optimizer/pathnode.h"
#include "optimizer/paths.h"
#include "optimizer/planner.h"

#include "planner/cost.h"
#include "planner/custom_paths.h"
#include "planner/table_paths.h"
#include "planner/scan_paths.h"

static set_rel_pathlist_hook_type previous_hook;
static create_upper_paths_hook_type previous_upper_hook;

/*
 * After the scans, the planner throws away all paths of a partitioned table
 * and appends its partitions' anew.  A negative count keeps it from that.  It
 * must be the real one again for pruning, when the plan is made.
 */
static void
hide_partitions(RelOptInfo *rel)
{
	if (IS_PARTITIONED_REL(rel))
		rel->nparts = -rel->nparts;
}

static void
show_partitions(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input,
				RelOptInfo *output, void *extra)
{
	RelOptInfo *rel = NULL;
	int number;

	if (bms_get_singleton_member(root->all_baserels, &number))
		rel = root->simple_rel_array[number];
	if (rel != NULL && rel->part_rels != NULL)
		rel->nparts = abs(rel->nparts);
	if (previous_upper_hook != NULL)
		previous_upper_hook(root, stage, input, output, extra);
}

/*
 * pg_hint_plan makes a table's paths anew in its hook, under settings that it
 * then takes back.  cost.c can see those only if the planner costs our index,
 * which it always does for a partial one.  So for that while, each is partial
 * with a predicate of "true".
 */
static void
call_previous_hook(PlannerInfo *root, RelOptInfo *rel, Index number,
				   RangeTblEntry *entry)
{
	List *always = list_make1(makeBoolConst(true, false));
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		if (index_is_ours(index) && index->indpred == NIL)
		{
			index->indpred = always;
			index->predOK = true;
		}
	}
	previous_hook(root, rel, number, entry);
	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		if (index->indpred == always)
		{
			index->indpred = NIL;
			index->predOK = false;
		}
	}
}

static void
offer_paths(PlannerInfo *root, RelOptInfo *rel, Index number,
			RangeTblEntry *entry)
{
	SearchPlan *plan;
	List *scans;
	Path *search;

	if (previous_hook != NULL)
		call_previous_hook(root, rel, number, entry);
	cost_pages_alike(root, rel);
	if (!bms_equal(rel->relids, root->all_baserels))
		return;
	plan = search_plan_of_query(root);
	search = plan ? scan_members(root, plan, &scans) : NULL;
	if (search == NULL)
		return;
	plan->top.has_search = true;
	plan->top.join_share = 1;
	adopt_top_n(root, rel, plan, list_make1(search));
	hide_partitions(rel);
}

void
table_paths_init(void)
{
	previous_hook = set_rel_pathlist_hook;
	set_rel_pathlist_hook = offer_paths;
	previous_upper_hook = create_upper_paths_hook;
	create_upper_paths_hook = show_partitions;
}
