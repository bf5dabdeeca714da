/*
 * custom_paths.c
 *	  The paths of the top-N node and the filtered scan, and their plans.
 *
 * A path's custom_private is its plan's custom_private, then its custom_exprs.
 * Neither node is parallel safe: a worker would not see the LIMIT.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "optimizer/pathnode.h"
#include "optimizer/restrictinfo.h"

#include "executor/filtered_scan.h"
#include "executor/top_n.h"
#include "planner/custom_paths.h"

void
custom_paths_init(void)
{
	RegisterCustomScanMethods(&filtered_scan_methods);
	RegisterCustomScanMethods(&top_n_methods);
}

static CustomPath *
make_path(RelOptInfo *rel, const CustomPathMethods *methods,
		  const NearestPlan *plan, List *expressions)
{
	CustomPath *path = makeNode(CustomPath);

	path->path.pathtype = T_CustomScan;
	path->path.parent = rel;
	path->path.pathtarget = rel->reltarget;
	path->path.rows = rel->rows;
	path->custom_private = list_make2(nearest_plan_pack(plan), expressions);
	path->methods = methods;
	return path;
}

static CustomScan *
make_plan(const CustomPath *path, const CustomScanMethods *methods,
		  List *targets)
{
	CustomScan *scan = makeNode(CustomScan);

	scan->scan.plan.targetlist = targets;
	scan->flags = path->flags;
	scan->custom_private = linitial(path->custom_private);
	scan->custom_exprs = copyObjectImpl(lsecond(path->custom_private));
	scan->methods = methods;
	return scan;
}

/* The conditions come in the order that row security requires. */
static Plan *
plan_filtered_scan(PlannerInfo *root, RelOptInfo *rel, CustomPath *path,
				   List *targets, List *conditions, List *inputs)
{
	CustomScan *scan = make_plan(path, &filtered_scan_methods, targets);

	scan->scan.scanrelid = rel->relid;
	scan->scan.plan.qual = extract_actual_clauses(conditions, false);
	scan->custom_plans = inputs;
	if (inputs != NIL && custom_path_plan(&path->path).keys.column == 0)
	{
		Plan *heap_scan = linitial(inputs);

		while (!IsA(heap_scan, BitmapHeapScan))
			heap_scan = outerPlan(heap_scan);
		scan->custom_plans = list_make1(outerPlan(heap_scan));
	}
	return &scan->scan.plan;
}

static const CustomPathMethods filtered_scan_path_methods = {
	.CustomName = "ooddiskann scan", .PlanCustomPath = plan_filtered_scan};

/* "threshold" counts if the plan says so, and "bitmap" may be NULL. */
Path *
filtered_scan_path(PlannerInfo *root, RelOptInfo *rel, const NearestPlan *plan,
				   const DistanceOrder *order, const Threshold *threshold,
				   Path *bitmap)
{
	List *expressions = list_make2(order->distance, order->query);
	CustomPath *path;

	if (plan->has_threshold)
		expressions =
			lappend(lappend(expressions, threshold->query), threshold->limit);
	path = make_path(rel, &filtered_scan_path_methods, plan, expressions);
	if (bitmap != NULL)
		path->custom_paths =
			list_make1(create_bitmap_heap_path(root, rel, bitmap, NULL, 1, 0));
	return &path->path;
}

static List *
append_column(List *columns, Expr *expression)
{
	return lappend(columns,
				   makeTargetEntry(expression,
								   (AttrNumber) (list_length(columns) + 1),
								   NULL, false));
}

/*
 * The inputs have applied the conditions.  With the distance among the scanned
 * columns, setrefs.c lets the outputs use it instead of measuring again.
 */
static Plan *
plan_top_n(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
		   List *conditions, List *inputs)
{
	CustomScan *top = make_plan(path, &top_n_methods, targets);
	List *columns = copyObjectImpl(((Plan *) linitial(inputs))->targetlist);

	columns = append_column(columns, llast(top->custom_exprs));
	top->custom_exprs = list_delete_last(top->custom_exprs);
	top->custom_scan_tlist = append_column(
		columns, (Expr *) makeNullConst(FLOAT8OID, -1, InvalidOid));
	top->custom_plans = inputs;
	return &top->scan.plan;
}

static const CustomPathMethods top_n_path_methods = {
	.CustomName = "ooddiskann top-N", .PlanCustomPath = plan_top_n};

Path *
top_n_path(RelOptInfo *rel, const NearestPlan *plan,
		   const DistanceOrder *order, List *inputs)
{
	CustomPath *path =
		make_path(rel, &top_n_path_methods, plan,
				  list_make3(order->vector, order->query, order->distance));

	path->path.pathkeys = list_make1(order->pathkey);
	path->flags = CUSTOMPATH_SUPPORT_PROJECTION;
	path->custom_paths = inputs;
	return &path->path;
}

bool
is_top_n_path(const Path *path)
{
	return IsA(path, CustomPath) &&
		   ((const CustomPath *) path)->methods == &top_n_path_methods;
}

NearestPlan
custom_path_plan(const Path *path)
{
	return nearest_plan_unpack(
		linitial(((const CustomPath *) path)->custom_private));
}

/* A copy with another plan and one other input. */
Path *
custom_path_with_input(const Path *path, const NearestPlan *plan, Path *input)
{
	CustomPath *copy = makeNode(CustomPath);

	*copy = *(const CustomPath *) path;
	copy->custom_private =
		list_make2(nearest_plan_pack(plan), lsecond(copy->custom_private));
	copy->custom_paths = list_make1(input);
	return &copy->path;
}
