/*
 * search_plan.h
 *	  What a query's top-N node is to do, and the scans that can feed it.
 */
#ifndef SEARCH_PLAN_H
#define SEARCH_PLAN_H

#include "planner/members.h"
#include "planner/score_plan.h"

typedef struct SearchPlan
{
	Goal goal;
	ScorePlan score;
	TopNPlan top;
	List *members;		 /* of score.table, with their distances */
	Relids query_relids; /* the tables that the query vector comes from */
	int dims;
	double wanted; /* rows, as far as the planner can tell */
} SearchPlan;

extern SearchPlan *search_plan_of_query(PlannerInfo *root);

#endif /* SEARCH_PLAN_H */
