/*
 * sample_guard.h
 *	  What a build may read while its command is under way.
 */
#ifndef SAMPLE_GUARD_H
#define SAMPLE_GUARD_H

#include "nodes/plannodes.h"
#include "nodes/parsenodes.h"
#include "utils/relcache.h"

extern void sample_guard_init(void);
extern bool command_has_changed_columns(Oid relation, CommandId first);
extern void sample_guard_run(Relation table, void (*work)(void *arg),
							 void *arg);
extern void sample_guard_check(Oid relation);
extern PlannedStmt *sample_guard_plan(Query *query, const char *text);

#endif /* SAMPLE_GUARD_H */
