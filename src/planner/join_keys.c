/*
 * join_keys.c
 *	  Listing a table's rows by the keys that the other side of a join offers.
 *
 * Where the planner could look a table's rows up in a B-tree for each row of
 * another, a row without such a partner cannot be in the result.  So the scan
 * may read the other side first, and use the rows of those keys as its bitmap.
 * The join itself still runs, on the few rows that the scan returns.
 */
#include "postgres.h"

#include "access/stratnum.h"
#include "catalog/pg_am.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/pathnode.h"
#include "utils/lsyscache.h"

#include "planner/custom_paths.h"
#include "planner/join_keys.h"
#include "planner/price.h"

/* Keys that select more of the table than this are not worth reading. */
#define MAX_SHARE 0.7

static IndexPath *
btree_lookup(Path *path)
{
	if (path->param_info == NULL)
		return NULL;
	if (IsA(path, BitmapHeapPath))
		path = ((BitmapHeapPath *) path)->bitmapqual;
	if (!IsA(path, IndexPath) ||
		((IndexPath *) path)->indexinfo->relam != BTREE_AM_OID ||
		((IndexPath *) path)->indexinfo->hypothetical)
		return NULL;
	return (IndexPath *) path;
}

/* If the lookup is by "first column = another table's column", gives that. */
static Var *
outer_key(const IndexPath *lookup, OpExpr **equality)
{
	ListCell *cell;

	foreach (cell, lookup->indexclauses)
	{
		const IndexClause *clause = lfirst(cell);
		Node *key;

		*equality =
			(OpExpr *) linitial_node(RestrictInfo, clause->indexquals)->clause;
		if (clause->indexcol != 0 || !IsA(*equality, OpExpr) ||
			get_op_opfamily_strategy((*equality)->opno,
									 lookup->indexinfo->opfamily[0]) !=
				BTEqualStrategyNumber)
			continue;
		key = lsecond((*equality)->args);
		if (IsA(key, RelabelType))
			key = (Node *) ((RelabelType *) key)->arg;
		if (IsA(key, Var) && OidIsValid(get_array_type(exprType(key))))
			return (Var *) key;
	}
	return NULL;
}

/* All the other tables joined, if that was planned, or else the key's own. */
static Path *
other_side(PlannerInfo *root, const RelOptInfo *table, const Var *key)
{
	RelOptInfo *own = find_base_rel(root, key->varno);
	RelOptInfo *joined = find_join_rel(
		root, bms_difference(root->all_baserels, table->top_parent_relids
													 ? table->top_parent_relids
													 : table->relids));

	if (joined != NULL && joined->rows < own->rows)
		return joined->cheapest_total_path;
	return own->cheapest_total_path;
}

static AttrNumber
column_of(const Path *path, const Var *key)
{
	ListCell *cell;

	foreach (cell, path->pathtarget->exprs)
		if (equal(lfirst(cell), key))
			return (AttrNumber) (foreach_current_index(cell) + 1);
	return 0;
}

/*
 * Returns a filtered scan's path, or a copy with a better bitmap.  The query
 * must be repeatable.
 */
Path *
scan_with_join_keys(PlannerInfo *root, Path *scan)
{
	const RelOptInfo *table = scan->parent;
	NearestPlan best = custom_path_plan(scan);
	Path *best_keys = NULL;
	ListCell *cell;

	foreach (cell, table->pathlist)
	{
		const IndexPath *lookup = btree_lookup(lfirst(cell));
		OpExpr *equality = NULL;
		const Var *key = lookup ? outer_key(lookup, &equality) : NULL;
		Path *keys = key ? other_side(root, table, key) : NULL;
		NearestPlan plan = best;
		bool copyable = true;

		if (keys == NULL || keys->param_info != NULL)
			continue;
		plan.keys = (JoinKeys) {.column = column_of(keys, key),
								.index = lookup->indexinfo->indexoid,
								.equality = equality->opno,
								.collation = equality->inputcollid};
		plan.bitmap_rows =
			keys->rows * lookup->indexselectivity * table->tuples;
		plan.bitmap_price =
			price_of_path(keys, &copyable) + keys->rows * PRICE_DESCENT;

		plan.shares_subplans = true;
		if (!copyable || plan.keys.column == 0 ||
			plan.bitmap_rows > MAX_SHARE * best.bitmap_rows)
			continue;
		best = plan;
		best_keys = keys;
	}
	return best_keys ? custom_path_with_input(scan, &best, best_keys) : scan;
}
