/*
 * members.c
 *	  The relations that hold the rows of a table in a query.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "miscadmin.h"
#include "optimizer/appendinfo.h"

#include "planner/cost.h"
#include "planner/members.h"

/*
 * Lists those that pruning has left.  The table must not be nullable, since
 * the server does not translate what an outer join may null.
 */
List *
table_members(PlannerInfo *root, RelOptInfo *rel, List *expressions)
{
	List *members = NIL;
	ListCell *cell;

	check_stack_depth();
	if (rel == NULL || IS_DUMMY_REL(rel))
		return NIL;
	if (!root->simple_rte_array[rel->relid]->inh)
	{
		Member *member = palloc(sizeof(Member));

		*member = (Member) {.rel = rel, .expressions = expressions};
		return list_make1(member);
	}
	foreach (cell, root->append_rel_list)
	{
		AppendRelInfo *link = lfirst(cell);

		if (link->parent_relid == rel->relid)
			members = list_concat(
				members,
				table_members(root, root->simple_rel_array[link->child_relid],
							  (List *) adjust_appendrel_attrs(
								  root, (Node *) expressions, 1, &link)));
	}
	return members;
}

static bool
is_heap(const RangeTblEntry *entry)
{
	Relation table = table_open(entry->relid, NoLock);
	bool heap = table->rd_tableam == GetHeapamTableAmRoutine();

	table_close(table, NoLock);
	return heap;
}

/*
 * Are its rows those of a heap, and read as a whole?  Another extension's path
 * may add rows from elsewhere, as for a compressed partition.
 */
static bool
is_plain_table(const PlannerInfo *root, const RelOptInfo *rel)
{
	const RangeTblEntry *entry = root->simple_rte_array[rel->relid];
	ListCell *cell;

	foreach (cell, rel->pathlist)
	{
		const Path *path = lfirst(cell);

		if (IsA(path, CustomPath) ||
			(path->param_info == NULL &&
			 (IsA(path, TidPath) || IsA(path, TidRangePath))))
			return false;
	}
	return entry->tablesample == NULL && bms_is_empty(rel->lateral_relids) &&
		   is_heap(entry);
}

static bool
serves_all(PlannerInfo *root, const Member *member, IndexOptInfo *index)
{
	ListCell *cell;

	foreach (cell, member->expressions)
	{
		Distance distance;

		if (!split_distance(root, lfirst(cell), member->rel->relids,
							&distance) ||
			!distance_is_served(&distance, index))
			return false;
	}
	return true;
}

/*
 * Finds an index for which the member's expressions are distances.  It takes
 * the smallest, so that a partial index wins where it applies.
 */
bool
member_find_index(PlannerInfo *root, Member *member)
{
	IndexOptInfo *best = NULL;
	ListCell *cell;

	foreach (cell, member->rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		if (index_is_searchable(index) && serves_all(root, member, index) &&
			(best == NULL || index->tuples < best->tuples))
			best = index;
	}
	member->index =
		best != NULL && is_plain_table(root, member->rel) ? best : NULL;
	return member->index != NULL;
}

/* Can an outer join put NULL in place of its row? */
bool
table_is_nullable(const PlannerInfo *root, const RelOptInfo *rel)
{
	ListCell *cell;

	foreach (cell, root->join_info_list)
	{
		const SpecialJoinInfo *join = lfirst(cell);

		if (bms_overlap(rel->relids, join->syn_righthand) ||
			(join->jointype == JOIN_FULL &&
			 bms_overlap(rel->relids, join->syn_lefthand)))
			return true;
	}
	return false;
}

/* Does row security hide any of its rows?  A partition has its parent's. */
bool
table_has_policies(const PlannerInfo *root, const RelOptInfo *rel)
{
	ListCell *cell;

	if (root->qual_security_level == 0)
		return false;
	foreach (cell, rel->baserestrictinfo)
		if (lfirst_node(RestrictInfo, cell)->security_level <
			root->qual_security_level)
			return true;
	return false;
}
