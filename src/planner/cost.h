/*
 * cost.h
 *	  Our prices as the planner's costs, and its paths as prices.
 */
#ifndef PLANNER_COST_H
#define PLANNER_COST_H

#include "nodes/pathnodes.h"

#include "executor/prices.h"

extern Cost cost_of_price(double price, int dims);
extern double price_of_conditions(QualCost cost);
extern double price_of_path(Path *path);
extern double price_of_inner_side(Path *path);

extern bool index_is_searchable(const IndexOptInfo *info);
extern int index_dimensions(Oid oid);
extern void cost_pages_alike(PlannerInfo *root, const RelOptInfo *rel);
extern void oodcostestimate(PlannerInfo *root, IndexPath *path,
							double loop_count, Cost *startup_cost,
							Cost *total_cost, Selectivity *selectivity,
							double *correlation, double *pages);

static inline bool
index_is_ours(const IndexOptInfo *info)
{
	return (void (*)(void)) info->amcostestimate ==
		   (void (*)(void)) oodcostestimate;
}

#endif /* PLANNER_COST_H */
