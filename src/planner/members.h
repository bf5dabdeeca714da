/*
 * members.h
 *	  The relations that hold the rows of a table in a query.
 */
#ifndef MEMBERS_H
#define MEMBERS_H

#include "planner/order.h"

/* A table, a partition, a child table or a branch of a UNION ALL. */
typedef struct Member
{
	RelOptInfo *rel;
	List *expressions;	 /* those given to table_members(), in its columns */
	IndexOptInfo *index; /* see member_find_index() */
} Member;

extern List *table_members(PlannerInfo *root, RelOptInfo *rel,
						   List *expressions);
extern bool member_find_index(PlannerInfo *root, Member *member);
extern bool table_is_nullable(const PlannerInfo *root, const RelOptInfo *rel);
extern bool table_has_policies(const PlannerInfo *root, const RelOptInfo *rel);

#endif /* MEMBERS_H */
