/*
 * sort_key.c
 *	  Sparing the executor the distance that an index scan orders by.
 *
 * A query that orders by a distance without selecting it still computes it for
 * each row, as a junk column.  For a vector that is stored out of line, that
 * is a third of a search.  Where only a LIMIT stands between our scan and the
 * end of a query or subquery, the column can only be thrown away.  So we make
 * it NULL, as the planner does with a subquery's unused outputs.
 *
 * A distance that is selected stays the same operator, but is computed by
 * executor/measured_distance.c, which reuses what the scan has measured.
 */
#include "postgres.h"

#include "access/heaptoast.h"
#include "access/htup_details.h"
#include "catalog/pg_am.h"
#include "catalog/pg_proc.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/planner.h"
#include "optimizer/tlist.h"
#include "utils/acl.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "compat.h"
#include "planner/cost.h"
#include "planner/sort_key.h"

static create_upper_paths_hook_type previous_hook;

/* An extension that is not yet updated lacks it. */
static Oid
find_measured_distance(Oid access_method)
{
	Oid arguments[] = {INTERNALOID, INTERNALOID};
	HeapTuple tuple = SearchSysCache1(AMOID, ObjectIdGetDatum(access_method));
	Oid handler = ((Form_pg_am) GETSTRUCT(tuple))->amhandler;

	ReleaseSysCache(tuple);
	return GetSysCacheOid3(
		PROCNAMEARGSNSP, Anum_pg_proc_oid,
		CStringGetDatum("ooddiskann_measured_distance"),
		PointerGetDatum(buildoidvector(arguments, lengthof(arguments))),
		ObjectIdGetDatum(get_func_namespace(handler)));
}

static bool
is_toasted(const Node *column)
{
	return IsA(column, Var) &&
		   exprTypmod(column) > (int) (TOAST_TUPLE_THRESHOLD / sizeof(float));
}

/* The plan may outlive the role, and must need no other right than before. */
static Node *
reuse_distance(Node *node, void *path)
{
	const IndexPath *scan = path;
	OpExpr *distance;
	Oid function;

	if (!list_member(scan->indexorderbys, node))
		return expression_tree_mutator(node, reuse_distance, path);
	distance = (OpExpr *) copyObject(node);
	if (!is_toasted(linitial(distance->args)))
		return node;
	function = find_measured_distance(scan->indexinfo->relam);
	if (OidIsValid(function) && compat_public_may_execute(function) &&
		compat_public_may_execute(get_opcode(distance->opno)))
		distance->opfuncid = function;
	return (Node *) distance;
}

/* A final path's target has an expression for each of the query's columns. */
static void
spare_distance(const PlannerInfo *root, Path *path)
{
	/* An outer query loses sight of the order, and must not sort all rows. */
	bool may_reuse = root->parent_root == NULL || IsA(path, LimitPath);
	IndexPath *scan;
	ListCell *column;
	ListCell *computed;

	if (IsA(path, LimitPath) &&
		((LimitPath *) path)->limitOption != LIMIT_OPTION_WITH_TIES)
		path = ((LimitPath *) path)->subpath;
	if (!IsA(path, ProjectionPath))
		return;
	scan = (IndexPath *) ((ProjectionPath *) path)->subpath;
	if (!IsA(scan, IndexPath) || !index_is_ours(scan->indexinfo))
		return;

	/* Other paths share it. */
	path->pathtarget = copy_pathtarget(path->pathtarget);
	forboth (column, root->processed_tlist, computed, path->pathtarget->exprs)
		if (lfirst_node(TargetEntry, column)->resjunk &&
			list_member(scan->indexorderbys, lfirst(computed)))
			lfirst(computed) =
				makeNullConst(exprType(lfirst(computed)), -1, InvalidOid);
		else if (may_reuse)
			lfirst(computed) = reuse_distance(lfirst(computed), scan);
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
		spare_distance(root, lfirst(cell));
}

void
sort_key_init(void)
{
	previous_hook = create_upper_paths_hook;
	create_upper_paths_hook = trim_final_paths;
}
