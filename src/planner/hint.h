/*
 * hint.h
 *	  Telling the reader of an EXPLAIN which operator class its query needs.
 */
#ifndef HINT_H
#define HINT_H

#include "planner/order.h"

extern void hint_at_operator_class(const RelOptInfo *rel,
								   const DistanceOrder *order);

#endif /* HINT_H */
