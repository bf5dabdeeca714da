/*
 * order.h
 *	  Recognizing a query that asks for the rows nearest to a vector.
 */
#ifndef ORDER_H
#define ORDER_H

#include "nodes/pathnodes.h"

/* A query's first sort key, which puts smaller distances first. */
typedef struct DistanceOrder
{
	PathKey *pathkey;
	OpExpr *distance;
	Expr *vector; /* its operand that comes from a row */
	Expr *query;
	bool nulls_first;
	bool nans_first;
} DistanceOrder;

/* A condition that fails once "slope * distance + offset" is past a limit. */
typedef struct Threshold
{
	Expr *query;
	Expr *limit;
	double slope;
	double offset;
} Threshold;

extern bool order_of_query(PlannerInfo *root, DistanceOrder *order);
extern void order_translate(PlannerInfo *root, RelOptInfo *rel,
							DistanceOrder *order);
extern bool order_is_served(const DistanceOrder *order, IndexOptInfo *index);
extern bool order_threshold(PlannerInfo *root, const DistanceOrder *order,
							List *conditions, Threshold *threshold);
extern bool query_needs_every_row(PlannerInfo *root);
extern bool query_is_min_or_max(PlannerInfo *root);
extern bool query_has_joins(PlannerInfo *root);
extern bool query_is_repeatable(PlannerInfo *root);

#endif /* ORDER_H */
