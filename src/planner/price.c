/*
 * price.c
 *	  How long the planner's paths take on cached data.
 *
 * The unit is that of executor/nearest.h.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"

#include "executor/nearest.h"
#include "planner/price.h"

/* For each row. */
double
price_of_conditions(QualCost cost)
{
	return cost.per_tuple / Max(cpu_operator_cost, 1e-9) * PRICE_OPERATOR;
}

/* Rows that share a page come cheaper. */
static double
price_of_fetches(const RelOptInfo *rel, Selectivity share)
{
	double rows = share * rel->tuples;

	return PRICE_DESCENT + Min(rows, rel->pages) * PRICE_FETCH / 2 +
		   rows * (2 * PRICE_ROW + price_of_conditions(rel->baserestrictcost));
}

static double
price_of_members(List *paths)
{
	double price = 0;
	ListCell *cell;

	foreach (cell, paths)
		price += price_of_path(lfirst(cell));
	return price;
}

static double
price_of_join(JoinPath *join)
{
	Path *outer = join->outerjoinpath;
	Path *inner = join->innerjoinpath;
	double price = price_of_path(outer) + join->path.rows * PRICE_ROW;

	if (IsA(join, NestPath))
		return price + outer->rows * price_of_inner_side(inner);
	return price + price_of_path(inner) +
		   (outer->rows + 2 * inner->rows) * PRICE_ROW;
}

double
price_of_path(Path *path)
{
	const RelOptInfo *rel = path->parent;
	Selectivity share;
	Cost cost;

	check_stack_depth();
	switch (path->pathtype)
	{
		case T_SeqScan:
			return rel->pages * PRICE_PAGE +
				   rel->tuples * (PRICE_ROW +
								  price_of_conditions(rel->baserestrictcost));
		case T_IndexScan:
		case T_IndexOnlyScan:
			return price_of_fetches(rel,
									((IndexPath *) path)->indexselectivity);
		case T_BitmapHeapScan:
			cost_bitmap_tree_node(((BitmapHeapPath *) path)->bitmapqual, &cost,
								  &share);
			return price_of_fetches(rel, share);
		case T_NestLoop:
		case T_HashJoin:
		case T_MergeJoin:
			return price_of_join((JoinPath *) path);
		case T_Append:
			return price_of_members(((AppendPath *) path)->subpaths);
		case T_MergeAppend:
			return price_of_members(((MergeAppendPath *) path)->subpaths);
		case T_Material:
			return price_of_path(((MaterialPath *) path)->subpath);
		case T_Memoize:
			return price_of_path(((MemoizePath *) path)->subpath);
		case T_Gather:
			return price_of_path(((GatherPath *) path)->subpath);
		case T_CteScan:
		case T_FunctionScan:
		case T_ValuesScan:
			return path->rows * 2 * PRICE_ROW;
		default:
			if (IsA(path, UniquePath))
				return price_of_path(((UniquePath *) path)->subpath);
			return price_of_conditions(
				(QualCost) {.per_tuple = path->total_cost});
	}
}

/* Of a nested loop, for each outer row. */
double
price_of_inner_side(Path *path)
{
	double price = price_of_path(path);

	if (IsA(path, MaterialPath))
		return path->rows * PRICE_ROW;
	return IsA(path, MemoizePath) ? price / 2 : price;
}
