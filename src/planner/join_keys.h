/*
 * join_keys.h
 *	  Listing a table's rows by the keys that the other side of a join offers.
 */
#ifndef JOIN_KEYS_H
#define JOIN_KEYS_H

#include "nodes/pathnodes.h"

extern Path *scan_with_join_keys(PlannerInfo *root, Path *scan);

#endif /* JOIN_KEYS_H */
