/*
 * table_paths.h
 *	  Offering a top-N node for one table.
 */
#ifndef TABLE_PATHS_H
#define TABLE_PATHS_H

#include "nodes/pathnodes.h"

extern void table_paths_init(void);
extern void cost_top_n(Path *path, double share, Cost rival_cost);

#endif /* TABLE_PATHS_H */
