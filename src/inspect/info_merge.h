/*
 * info_merge.h
 *	  The row of ooddiskann_info(), from those of an index's partitions.
 */
#ifndef INFO_MERGE_H
#define INFO_MERGE_H

#include "access/tupdesc.h"

#include "inspect/result.h"

extern Row info_merge(TupleDesc columns, const Row *rows, int count);
extern void info_hide_counts(TupleDesc columns, Row *row);

#endif /* INFO_MERGE_H */
