/*
 * repeat.c
 *	  What may be planned or run twice.
 *
 * The server expects each path to become one plan, and may rewrite it on the
 * way.  So a search shares no path with its fallback: it gets copies, of the
 * kinds that are listed here, or does without.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"

#include "planner/repeat.h"

/* Might it read a parameter of the executor's? */
static bool
has_executor_param(Node *node, void *unused)
{
	if (node == NULL)
		return false;
	if (IsA(node, Param))
		return ((Param *) node)->paramkind == PARAM_EXEC;
	if (IsA(node, SubPlan) || (IsA(node, Var) && ((Var *) node)->varlevelsup))
		return true;
	if (IsA(node, RangeTblEntry))
		return ((RangeTblEntry *) node)->rtekind == RTE_CTE;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, has_executor_param, NULL,
								 QTW_EXAMINE_RTES_BEFORE);
	return expression_tree_walker(node, has_executor_param, NULL);
}

/*
 * The copies of a hashed subquery share one flag for a changed parameter,
 * which the first of them to run clears.  So the others would go stale, if it
 * follows the row of an outer query.
 */
bool
subplan_is_repeatable(PlannerInfo *root, const SubPlan *subplan)
{
	const PlannerInfo *subquery =
		list_nth(root->glob->subroots, subplan->plan_id - 1);
	bool correlated = false;

	for (root = root->parent_root; root != NULL; root = root->parent_root)
		correlated |= root->plan_params != NIL || root->hasRecursion;
	return !contain_volatile_functions((Node *) subquery->parse) &&
		   !(subplan->useHashTable && correlated &&
			 has_executor_param((Node *) subquery->parse, NULL));
}

static bool
has_unrepeatable_subplan(Node *node, void *root)
{
	if (node == NULL)
		return false;
	if (IsA(node, SubPlan) && !subplan_is_repeatable(root, (SubPlan *) node))
		return true;
	if (IsA(node, Query))
		return query_tree_walker((Query *) node, has_unrepeatable_subplan,
								 root, 0);
	return expression_tree_walker(node, has_unrepeatable_subplan, root);
}

/*
 * Would running its scans and joins a second time go unnoticed?  Its outputs
 * do not count, since they are computed only for the rows that are returned.
 */
bool
query_is_repeatable(PlannerInfo *root)
{
	Query scans = *root->parse;
	ListCell *cell;

	scans.targetList = NIL;
	if (contain_volatile_functions((Node *) &scans) ||
		has_unrepeatable_subplan((Node *) root->parse, root))
		return false;

	/* Another subquery's own subqueries are not among its expressions. */
	foreach (cell, root->glob->subroots)
	{
		const PlannerInfo *subquery = lfirst(cell);

		if (subquery != NULL && subquery->parent_root != root &&
			subquery->query_level > root->query_level &&
			contain_volatile_functions((Node *) subquery->parse))
			return false;
	}
	return true;
}

static void *
copy_node(const Path *path, Size size)
{
	return memcpy(palloc(size), path, size);
}

/* Replaces a path by its copy, and tells if there is one. */
static bool
copy_input(Path **input)
{
	*input = copy_path(*input);
	return *input != NULL;
}

static bool
copy_inputs(List **inputs)
{
	ListCell *cell;

	*inputs = list_copy(*inputs);
	foreach (cell, *inputs)
		if (!copy_input((Path **) &lfirst(cell)))
			return false;
	return true;
}

static Path *
copy_join(const Path *path, Size size)
{
	JoinPath *join = copy_node(path, size);

	return copy_input(&join->outerjoinpath) && copy_input(&join->innerjoinpath)
			   ? &join->path
			   : NULL;
}

/* Gives a copy of this type of path, if its field can be copied too. */
#define COPY_WITH(type, copier, field)                                        \
	(copy = copy_node(path, sizeof(type)),                                    \
	 copier(&((type *) copy)->field) ? copy : NULL)

/*
 * Returns NULL if it has a subquery, a foreign table, parallel workers or
 * another extension's node, none of which we know how to have twice.
 */
Path *
copy_path(const Path *path)
{
	Path *copy;

	check_stack_depth();

	/* The server rewrites such a relation's own conditions for a partition. */
	if (!bms_is_empty(path->parent->lateral_relids))
		return NULL;
	switch (nodeTag(path))
	{
		case T_Path:
			if (path->pathtype == T_SampleScan ||
				path->pathtype == T_WorkTableScan)
				return NULL;
			return copy_node(path, sizeof(Path));
		case T_IndexPath:
			return copy_node(path, sizeof(IndexPath));
		case T_BitmapHeapPath:
			return COPY_WITH(BitmapHeapPath, copy_input, bitmapqual);
		case T_BitmapAndPath:
			return COPY_WITH(BitmapAndPath, copy_inputs, bitmapquals);
		case T_BitmapOrPath:
			return COPY_WITH(BitmapOrPath, copy_inputs, bitmapquals);
		case T_AppendPath:
			return COPY_WITH(AppendPath, copy_inputs, subpaths);
		case T_MergeAppendPath:
			return COPY_WITH(MergeAppendPath, copy_inputs, subpaths);
		case T_MaterialPath:
			return COPY_WITH(MaterialPath, copy_input, subpath);
		case T_MemoizePath:
			return COPY_WITH(MemoizePath, copy_input, subpath);
		case T_NestPath:
			return copy_join(path, sizeof(NestPath));
		case T_HashPath:
			return copy_join(path, sizeof(HashPath));
		case T_MergePath:
			return copy_join(path, sizeof(MergePath));
		default:
			return NULL;
	}
}
