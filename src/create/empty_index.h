/*
 * empty_index.h
 *	  An index without rows: a build's first page, and an init fork.
 */
#ifndef EMPTY_INDEX_H
#define EMPTY_INDEX_H

#include "common/relpath.h"
#include "utils/relcache.h"

#include "storage/format.h"

extern Meta empty_meta(Relation index);
extern void write_meta(Relation index, ForkNumber fork, const Meta *meta);
extern uint32 queries_to_keep(const Meta *meta, uint32 queries, uint64 rows);

#endif /* EMPTY_INDEX_H */
