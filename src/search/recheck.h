/*
 * recheck.h
 *	  A row's exact distance, from the table.
 */
#ifndef RECHECK_H
#define RECHECK_H

#include "access/genam.h"

#include "search/bounds.h"

#define MAX_EXPECTED 16

typedef struct Recheck Recheck;

extern Recheck *recheck_begin(IndexScanDesc scan);
extern Relation recheck_heap(const Recheck *recheck);
extern bool recheck_fetch(Recheck *recheck, ItemPointerData row, bool *dead);
extern Bounds recheck_measure(Recheck *recheck);
extern void heap_rows_expect(Relation heap, ItemPointerData *rows, int count);
extern bool recheck_recall(Oid function, Datum value, Datum query,
						   double *distance);
extern void recheck_end(Recheck *recheck);

#endif /* RECHECK_H */
