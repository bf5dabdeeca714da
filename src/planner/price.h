/*
 * price.h
 *	  How long the planner's paths take on cached data.
 */
#ifndef PRICE_H
#define PRICE_H

#include "nodes/pathnodes.h"

extern double price_of_conditions(QualCost cost);
extern double price_of_path(Path *path);
extern double price_of_inner_side(Path *path);

#endif /* PRICE_H */
