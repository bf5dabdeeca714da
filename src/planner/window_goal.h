/*
 * window_goal.h
 *	  The goal of a query that numbers its rows.
 */
#ifndef WINDOW_GOAL_H
#define WINDOW_GOAL_H

#include "planner/goal.h"
#include "planner/request.h"

extern bool window_goal(PlannerInfo *root, const Request *request, Goal *goal);

#endif /* WINDOW_GOAL_H */
