/*
 * custom_paths.h
 *	  The paths of the top-N node and the filtered scan, and their plans.
 */
#ifndef CUSTOM_PATHS_H
#define CUSTOM_PATHS_H

#include "planner/search_plan.h"

extern void custom_paths_init(void);
extern Path *filtered_scan_path(PlannerInfo *root, RelOptInfo *rel,
								const ScanPlan *plan, List *expressions,
								Path *bitmap, Relids required_outer);
extern ScanPlan filtered_scan_plan(const Path *path);
extern void filtered_scan_change(Path *path, const ScanPlan *plan,
								 Path *input);
extern void adopt_top_n(PlannerInfo *root, RelOptInfo *rel,
						const SearchPlan *plan, List *inputs);

#endif /* CUSTOM_PATHS_H */
