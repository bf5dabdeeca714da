/*
 * search_joins.h
 *	  Joins that take a search's rows one at a time.
 */
#ifndef SEARCH_JOINS_H
#define SEARCH_JOINS_H

#include "planner/search_plan.h"

/* A way to join the scans' rows to those of some other tables. */
typedef struct JoinedSearch
{
	Path *path;		  /* NULL if there is none */
	double row_price; /* for each row of the scans */
	double startup_price;
} JoinedSearch;

/* The two that are kept for a set of tables. */
typedef struct JoinedSearches
{
	const RelOptInfo *rel;
	JoinedSearch quick; /* for few rows; it shares no path with any other */
	JoinedSearch safe;	/* for all rows */
} JoinedSearches;

/* The arguments of set_join_pathlist_hook. */
typedef struct JoinStep
{
	PlannerInfo *root;
	RelOptInfo *rel;
	RelOptInfo *outer;
	RelOptInfo *inner;
	JoinType type;
	JoinPathExtraData *extra;
} JoinStep;

extern JoinedSearches search_alone(const RelOptInfo *table, Path *scan,
								   List *scans);
extern void extend_searches(const JoinStep *step, const SearchPlan *plan,
							const JoinedSearches *from, JoinedSearches *to);
extern void search_for_each_query(const JoinStep *step,
								  const JoinedSearches *scan,
								  JoinedSearches *to);

#endif /* SEARCH_JOINS_H */
