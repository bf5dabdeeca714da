/*
 * join_paths.h
 *	  Moving a table's top-N node above the query's joins.
 */
#ifndef JOIN_PATHS_H
#define JOIN_PATHS_H

extern void join_paths_init(void);

#endif /* JOIN_PATHS_H */
