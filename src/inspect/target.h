/*
 * target.h
 *	  Opening the index that an SQL function is asked about.
 */
#ifndef TARGET_H
#define TARGET_H

#include "access/tableam.h"

#include "am/sample.h"
#include "storage/store.h"

/* What the caller must be allowed. */
typedef enum Access
{
	ACCESS_SUMMARY, /* SELECT on the table */
	ACCESS_ROWS,	/* that, and no row security in the way */
	ACCESS_OWNER
} Access;

typedef struct Target
{
	Relation heap;
	Relation index;
	LOCKMODE mode;

	/* To restore after target_become_owner(). */
	Oid user;
	int security;
	int settings;
} Target;

extern List *target_leaves(Oid index, Access access);
extern Target target_open(Oid index, Access access, LOCKMODE mode);
extern void target_become_owner(Target *target);
extern void target_scan_table(const Target *target, Snapshot snapshot,
							  IndexBuildCallback callback, void *arg);
extern void target_close(Target *target);
extern Sample read_queries(Oid relation, const char *likely_column, int dims,
						   uint32 max_count);

#endif /* TARGET_H */
