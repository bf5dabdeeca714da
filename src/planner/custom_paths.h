/*
 * custom_paths.h
 *	  The paths of the top-N node and the filtered scan, and their plans.
 */
#ifndef CUSTOM_PATHS_H
#define CUSTOM_PATHS_H

#include "executor/nearest.h"
#include "planner/order.h"

extern void custom_paths_init(void);
extern Path *filtered_scan_path(PlannerInfo *root, RelOptInfo *rel,
								const NearestPlan *plan,
								const DistanceOrder *order,
								const Threshold *threshold, Path *bitmap);
extern Path *top_n_path(RelOptInfo *rel, const NearestPlan *plan,
						const DistanceOrder *order, List *inputs);
extern bool is_top_n_path(const Path *path);
extern NearestPlan custom_path_plan(const Path *path);
extern Path *custom_path_with_input(const Path *path, const NearestPlan *plan,
									Path *input);

#endif /* CUSTOM_PATHS_H */
