/*
 * order.h
 *	  Recognizing distances, and the conditions that limit them.
 */
#ifndef ORDER_H
#define ORDER_H

#include "nodes/pathnodes.h"

#include "executor/nearest.h"

/* An operator between something of one table's rows and something else. */
typedef struct Distance
{
	OpExpr *operation;
	Expr *vector;
	Expr *query;
} Distance;

/* slope * base + offset */
typedef struct Linear
{
	Node *base;
	double slope;
	double offset;
} Linear;

extern Linear linear_form(Node *node);
extern bool is_fixed_for_scan(PlannerInfo *root, Node *node);
extern bool sort_clause_descends(const SortGroupClause *clause, Expr *key,
								 bool *descending);
extern bool split_distance(PlannerInfo *root, Node *node, Relids table,
						   Distance *distance);
extern bool distance_is_served(const Distance *distance, IndexOptInfo *index);
extern int split_limit(PlannerInfo *root, Node *clause, Node **limited,
					   Node **limit);
extern List *find_threshold(PlannerInfo *root, const Distance *distance,
							const RelOptInfo *table, int side,
							Threshold *threshold);
extern bool query_is_min_or_max(PlannerInfo *root);
extern bool query_has_joins(PlannerInfo *root);

#endif /* ORDER_H */
