/*
 * join_keys.h
 *	  Listing a table's rows by the keys that the other side of a join offers.
 */
#ifndef JOIN_KEYS_H
#define JOIN_KEYS_H

#include "nodes/pathnodes.h"

extern void add_join_keys(PlannerInfo *root, const RelOptInfo *table,
						  Path *scan);

#endif /* JOIN_KEYS_H */
