/*
 * open_index.h
 *	  Opening the index that an SQL function is asked about.
 */
#ifndef OPEN_INDEX_H
#define OPEN_INDEX_H

#include "access/tableam.h"

#include "catalog/sample.h"
#include "storage/store.h"

/* What the caller must be allowed. */
typedef enum Access
{
	ACCESS_STATISTICS, /* pg_read_all_stats, or the next */
	ACCESS_SUMMARY,	   /* SELECT on the table */
	ACCESS_ROWS,	   /* that, and no row security in the way */
	ACCESS_OWNER
} Access;

typedef struct OpenIndex
{
	Relation heap;
	Relation index;
	LOCKMODE mode;

	/* To restore after become_index_owner(). */
	Oid user;
	int security;
	int settings;
} OpenIndex;

extern bool relation_is_ours(Oid relation);
extern bool may_read_statistics(Oid table);
extern bool counts_are_hidden(Oid table);
extern List *index_leaves(Oid index, Access access);
extern OpenIndex open_index(Oid index, Access access, LOCKMODE mode);
extern void become_index_owner(OpenIndex *target);
extern void scan_indexed_table(const OpenIndex *target, Snapshot snapshot,
							   IndexBuildCallback callback, void *arg);
extern void close_index(OpenIndex *target);
extern Sample read_queries(Oid relation, const char *likely_column, int dims,
						   Metric distinct, uint32 max_count);

#endif /* OPEN_INDEX_H */
