/*
 * cost.h
 *	  What the planner is told that a scan costs.
 */
#ifndef PLANNER_COST_H
#define PLANNER_COST_H

#include "nodes/pathnodes.h"

/* Expanding a cached node takes a microsecond: this many operator calls. */
#define NODE_OPERATORS 40

extern bool index_is_searchable(const IndexOptInfo *info);
extern int index_dimensions(Oid index);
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
