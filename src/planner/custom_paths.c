/*
 * custom_paths.c
 *	  The paths of the top-N node and the filtered scan, and their plans.
 *
 * A path's custom_private is its plan's custom_private, then its custom_exprs.
 * Neither node is parallel safe, since they share a backend's memory.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/restrictinfo.h"

#include "executor/filtered_scan.h"
#include "executor/top_n.h"
#include "planner/cost.h"
#include "planner/custom_paths.h"
#include "search/effort.h"

void
custom_paths_init(void)
{
	RegisterCustomScanMethods(&filtered_scan_methods);
	RegisterCustomScanMethods(&top_n_methods);
}

static CustomPath *
make_path(RelOptInfo *rel, const CustomPathMethods *methods, List *private,
		  List *expressions)
{
	CustomPath *path = makeNode(CustomPath);

	path->path.pathtype = T_CustomScan;
	path->path.parent = rel;
	path->path.pathtarget = rel->reltarget;
	path->path.rows = rel->rows;
	path->custom_private = list_make2(private, expressions);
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
	ScanPlan plan = filtered_scan_plan(&path->path);
	List *btree_conditions = list_make2(NIL, NIL);

	scan->scan.scanrelid = rel->relid;
	scan->scan.plan.qual = extract_actual_clauses(conditions, false);
	scan->custom_plans = inputs;
	if (inputs != NIL && plan.join_keys.column == 0)
	{
		Plan *heap_scan = linitial(inputs);

		while (!IsA(heap_scan, BitmapHeapScan))
			heap_scan = outerPlan(heap_scan);
		scan->custom_plans = list_make1(outerPlan(heap_scan));
	}
	if (OidIsValid(plan.btree))
	{
		const BitmapIndexScan *btree =
			linitial_node(BitmapIndexScan, scan->custom_plans);

		btree_conditions = list_make2(btree->indexqual, btree->indexqualorig);
		scan->custom_plans = NIL;
	}
	scan->custom_exprs = list_concat(scan->custom_exprs, btree_conditions);
	return &scan->scan.plan;
}

static const CustomPathMethods filtered_scan_path_methods = {
	.CustomName = "ooddiskann scan", .PlanCustomPath = plan_filtered_scan};

/* "bitmap" may be NULL.  The query comes from the "required_outer" rows. */
Path *
filtered_scan_path(PlannerInfo *root, RelOptInfo *rel, const ScanPlan *plan,
				   List *expressions, Path *bitmap, Relids required_outer)
{
	CustomPath *path = make_path(
		rel, &filtered_scan_path_methods,
		list_make1(nearest_pack(plan, sizeof(ScanPlan))), expressions);

	path->path.param_info =
		get_baserel_parampathinfo(root, rel, required_outer);
	if (bitmap != NULL)
		path->custom_paths =
			list_make1(create_bitmap_heap_path(root, rel, bitmap, NULL, 1, 0));
	return &path->path;
}

ScanPlan
filtered_scan_plan(const Path *path)
{
	const List *private =
		linitial(((const CustomPath *) path)->custom_private);
	ScanPlan plan;

	nearest_unpack(linitial(private), &plan, sizeof(ScanPlan));
	return plan;
}

/* Gives it another plan, and another input unless that is NULL. */
void
filtered_scan_change(Path *path, const ScanPlan *plan, Path *input)
{
	CustomPath *scan = (CustomPath *) path;

	linitial(scan->custom_private) =
		list_make1(nearest_pack(plan, sizeof(ScanPlan)));
	if (input != NULL)
		scan->custom_paths = list_make1(input);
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
 * The inputs have applied the conditions.  With the distances among the
 * scanned columns, setrefs.c lets the keys and the outputs use them instead of
 * measuring again.
 */
static Plan *
plan_top_n(PlannerInfo *root, RelOptInfo *rel, CustomPath *path, List *targets,
		   List *conditions, List *inputs)
{
	CustomScan *top = make_plan(path, &top_n_methods, targets);
	List *columns = copyObjectImpl(((Plan *) linitial(inputs))->targetlist);
	ListCell *cell;

	foreach (cell, (List *) llast(top->custom_exprs))
		columns = append_column(columns, lfirst(cell));
	top->custom_exprs = list_delete_last(top->custom_exprs);
	foreach (cell, (List *) list_nth(top->custom_exprs, TOP_N_KEYS))
		columns = append_column(
			columns, (Expr *) makeNullConst(exprType(lfirst(cell)),
											exprTypmod(lfirst(cell)),
											exprCollation(lfirst(cell))));
	top->custom_scan_tlist = append_column(
		columns, (Expr *) makeNullConst(FLOAT8OID, -1, InvalidOid));
	top->custom_plans = inputs;
	return &top->scan.plan;
}

static const CustomPathMethods top_n_path_methods = {
	.CustomName = "ooddiskann top-N", .PlanCustomPath = plan_top_n};

static Node *
or_null(Node *limit)
{
	return limit ? limit : (Node *) makeNullConst(INT8OID, -1, InvalidOid);
}

/* Its custom_exprs, and then the distances that it measures. */
static List *
top_n_expressions(PlannerInfo *root, const SearchPlan *plan)
{
	const Goal *goal = &plan->goal;
	List *measured = NIL;
	List *vectors = NIL;
	List *queries = NIL;
	ListCell *cell;

	foreach (cell, plan->score.distances)
	{
		Distance distance;

		if (!split_distance(root, lfirst(cell), plan->score.table->relids,
							&distance))
			continue;
		measured = lappend(measured, distance.operation);
		vectors = lappend(vectors, distance.vector);
		queries = lappend(queries, distance.query);
	}
	return list_concat(
		list_make3(list_make2(or_null(goal->count), or_null(goal->offset)),
				   vectors, queries),
		list_make5(goal->keys, goal->groups, plan->score.terms,
				   plan->score.row_terms, measured));
}

/*
 * Makes a top-N node the only path of the query's scans and joins.
 *
 * The planner's costs could not choose: they charge nothing for detoasting,
 * and would give different pages of one search different plans.  Nor need
 * they, since at worst the node does what the other plan would.
 */
void
adopt_top_n(PlannerInfo *root, RelOptInfo *rel, const SearchPlan *plan,
			List *inputs)
{
	const Path *dearest = llast(inputs);
	CustomPath *top = make_path(
		rel, &top_n_path_methods,
		list_make5(
			nearest_pack(&plan->top, sizeof(TopNPlan)),
			list_make2(nearest_pack(&plan->score.score, sizeof(Score)),
					   nearest_pack(&plan->score.row_score, sizeof(Score))),
			plan->score.sources, plan->goal.clauses, plan->goal.hashes),
		top_n_expressions(root, plan));
	Path *path = &top->path;
	double share = rel->rows / Max(plan->score.table->tuples, rel->rows);

	top->flags = CUSTOMPATH_SUPPORT_PROJECTION;
	top->custom_paths = inputs;
	if (plan->goal.ordered)
		path->pathkeys = root->sort_pathkeys;
	else
		path->rows = Min(path->rows, RECALL_ROWS * plan->wanted);
	path->startup_cost = Min(
		cost_of_price(DEFAULT_EFFORT * price_of_node(plan->dims), plan->dims) /
			sqrt(Max(share, 1e-4)),
		dearest->total_cost);
	path->total_cost = path->startup_cost + path->rows * cpu_operator_cost;
	rel->pathlist = list_make1(path);
	rel->partial_pathlist = NIL;
}
