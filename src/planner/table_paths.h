/*
 * table_paths.h
 *	  Giving a query on one table its top-N node.
 */
#ifndef TABLE_PATHS_H
#define TABLE_PATHS_H

extern void table_paths_init(void);

#endif /* TABLE_PATHS_H */
