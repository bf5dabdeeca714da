/*
 * repeat.h
 *	  What may be planned or run twice.
 */
#ifndef REPEAT_H
#define REPEAT_H

#include "nodes/pathnodes.h"

extern bool subplan_is_repeatable(PlannerInfo *root, const SubPlan *subplan);
extern bool query_is_repeatable(PlannerInfo *root);
extern Path *copy_path(const Path *path);

#endif /* REPEAT_H */
