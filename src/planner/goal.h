/*
 * goal.h
 *	  Which of the rows of its scans and joins a query needs.
 */
#ifndef GOAL_H
#define GOAL_H

#include "nodes/pathnodes.h"

#include "executor/nearest.h"

typedef struct Goal
{
	RankingForm form;
	List *keys;	   /* expressions, by which the best rows come first */
	List *clauses; /* a SortGroupClause for each */
	bool ordered;  /* they are the whole of the query's ORDER BY */
	List *groups;  /* expressions */
	List *hashes;  /* the hash function of each */

	/* Without a count it needs all rows, unless it is a cursor. */
	Node *count;
	Node *offset;
	bool open;
} Goal;

extern bool goal_of_query(PlannerInfo *root, Goal *goal);
extern bool goal_set_groups(Goal *goal, PlannerInfo *root, List *clauses);
extern bool query_needs_every_row(PlannerInfo *root);

#endif /* GOAL_H */
