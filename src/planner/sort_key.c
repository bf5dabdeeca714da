/*
 * sort_key.c
 *	  Sparing the executor a distance that nobody reads.
 *
 * A query that orders by a distance without selecting it still computes it for
 * each row, as a junk column.  For a vector that is stored out of line, that
 * is a third of a search.  Where only a LIMIT stands between our scan and the
 * end of a query or subquery, the column can only be thrown away.  So we make
 * it NULL, as the planner does with a subquery's unused outputs.
 */
#include "postgres.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/planner.h"
#include "optimizer/tlist.h"

#include "planner/cost.h"
#include "planner/sort_key.h"

static create_upper_paths_hook_type previous_hook;

/* A final path's target has an expression for each of the query's columns. */
static void
drop_sort_key(const PlannerInfo *root, Path *path)
{
	const IndexPath *scan;
	ListCell *column;
	ListCell *computed;

	if (IsA(path, LimitPath) &&
		((LimitPath *) path)->limitOption != LIMIT_OPTION_WITH_TIES)
		path = ((LimitPath *) path)->subpath;
	if (!IsA(path, ProjectionPath))
		return;
	scan = (const IndexPath *) ((ProjectionPath *) path)->subpath;
	if (!IsA(scan, IndexPath) || !index_is_ours(scan->indexinfo))
		return;

	/* Other paths share it. */
	path->pathtarget = copy_pathtarget(path->pathtarget);
	forboth (column, root->processed_tlist, computed, path->pathtarget->exprs)
		if (lfirst_node(TargetEntry, column)->resjunk &&
			list_member(scan->indexorderbys, lfirst(computed)))
			lfirst(computed) =
				makeNullConst(exprType(lfirst(computed)), -1, InvalidOid);
}

static void
trim_final_paths(PlannerInfo *root, UpperRelationKind stage, RelOptInfo *input,
				 RelOptInfo *output, void *extra)
{
	ListCell *cell;

	if (previous_hook != NULL)
		previous_hook(root, stage, input, output, extra);
	if (stage != UPPERREL_FINAL)
		return;
	foreach (cell, output->pathlist)
		drop_sort_key(root, lfirst(cell));
}

void
sort_key_init(void)
{
	previous_hook = create_upper_paths_hook;
	create_upper_paths_hook = trim_final_paths;
}
