/*
 * request.h
 *	  The LIMIT that applies to a query's rows, and the order that it cuts.
 */
#ifndef REQUEST_H
#define REQUEST_H

#include "nodes/pathnodes.h"

typedef struct Request
{
	Node *count; /* both may be NULL */
	Node *offset;

	/* The first sort key, in the query's own terms; NULL if there is none. */
	TargetEntry *key;
	SortGroupClause *clause;
	bool resorted; /* by the outer query */

	/* A column that the outer query tests, letting 1 pass; or NULL. */
	TargetEntry *tested;
} Request;

extern Request request_of_query(PlannerInfo *root);
extern bool request_sorts_by(const Request *request,
							 const SortGroupClause *clause);
extern double estimate_count(PlannerInfo *root, Node *count);

#endif /* REQUEST_H */
