/*
 * join_paths.h
 *	  Giving a query with joins its top-N node.
 */
#ifndef JOIN_PATHS_H
#define JOIN_PATHS_H

extern void join_paths_init(void);

#endif /* JOIN_PATHS_H */
