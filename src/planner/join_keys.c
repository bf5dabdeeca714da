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

#include "planner/cost.h"
#include "planner/custom_paths.h"
#include "planner/join_keys.h"
#include "planner/repeat.h"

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
	RelOptInfo *joined =
		find_join_rel(root, bms_difference(root->all_baserels, table->relids));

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
 * Gives the scan of a table or of one of its members a better bitmap, if there
 * is one.  The query must be repeatable.
 */
void
add_join_keys(PlannerInfo *root, const RelOptInfo *table, Path *scan)
{
	const RelOptInfo *member = scan->parent;
	ListCell *cell;

	foreach (cell, member->pathlist)
	{
		const IndexPath *lookup = btree_lookup(lfirst(cell));
		OpExpr *equality = NULL;
		const Var *key = lookup ? outer_key(lookup, &equality) : NULL;
		Path *keys = key ? other_side(root, table, key) : NULL;
		ScanPlan plan = filtered_scan_plan(scan);
		double rows;

		keys =
			keys != NULL && keys->param_info == NULL ? copy_path(keys) : NULL;
		if (keys == NULL || column_of(keys, key) == 0)
			continue;
		rows = keys->rows * lookup->indexselectivity * member->tuples;
		if (rows > MAX_SHARE * plan.bitmap_rows)
			continue;
		plan.join_keys = (KeyLookup) {.column = column_of(keys, key),
									  .index = lookup->indexinfo->indexoid,
									  .equality = equality->opno,
									  .collation = equality->inputcollid};
		plan.btree = InvalidOid;
		plan.array_lookup = false;
		plan.bitmap_rows = rows;
		plan.bitmap_price = price_of_path(keys) + keys->rows * PRICE_DESCENT;
		filtered_scan_change(scan, &plan, keys);
	}
}
