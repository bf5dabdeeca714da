/*
 * cost.h
 *	  What the planner is told that a scan costs.
 */
#ifndef PLANNER_COST_H
#define PLANNER_COST_H

#include "nodes/pathnodes.h"

extern void oodcostestimate(PlannerInfo *root, IndexPath *path,
							double loop_count, Cost *startup_cost,
							Cost *total_cost, Selectivity *selectivity,
							double *correlation, double *pages);

#endif /* PLANNER_COST_H */
