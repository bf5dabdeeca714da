/*
 * build.h
 *	  CREATE INDEX.
 */
#ifndef BUILD_H
#define BUILD_H

#include "access/genam.h"
#include "nodes/execnodes.h"

extern IndexBuildResult *oodbuild(Relation heap, Relation index,
								  IndexInfo *info);
extern void oodbuildempty(Relation index);
extern char *oodbuildphasename(int64 phase);

#endif /* BUILD_H */
