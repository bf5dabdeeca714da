/*
 * score_plan.h
 *	  Taking a sort key apart into distances, other terms and arithmetic.
 */
#ifndef SCORE_PLAN_H
#define SCORE_PLAN_H

#include "planner/goal.h"

typedef struct ScorePlan
{
	Score score;
	KeyKind kind;
	RelOptInfo *table; /* whose index serves the distances */
	List *distances;
	List *terms;	/* see TOP_N_TERMS */
	List *sources;	/* see TOP_N_TERM_SOURCES */
	bool entangled; /* several distances, of which not the least decides */

	/* The key of a row that is at hand; see score_for_rows(). */
	Score row_score;
	List *row_terms;
} ScorePlan;

extern bool score_of_goal(PlannerInfo *root, const Goal *goal,
						  ScorePlan *plan);
extern void score_for_rows(PlannerInfo *root, const Goal *goal,
						   ScorePlan *plan);
extern bool score_favours_near_rows(const ScorePlan *plan);
extern bool score_has_use_for_index(const ScorePlan *plan, Range domain);

#endif /* SCORE_PLAN_H */
