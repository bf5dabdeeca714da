/*
 * citus.h
 *	  Letting the build of a shard's index read a reference table.
 */
#ifndef CITUS_H
#define CITUS_H

#include "nodes/pg_list.h"

extern Oid citus_local_copy(Oid relation);
extern void citus_allow_reading(List *relations);

#endif /* CITUS_H */
