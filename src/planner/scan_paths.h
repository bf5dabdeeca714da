/*
 * scan_paths.h
 *	  The filtered scans of a table's members.
 */
#ifndef SCAN_PATHS_H
#define SCAN_PATHS_H

#include "planner/search_plan.h"

extern Path *scan_members(PlannerInfo *root, SearchPlan *plan, List **scans);

#endif /* SCAN_PATHS_H */
