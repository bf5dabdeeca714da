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
extern bool recheck_is_visible(Recheck *recheck, ItemPointerData row);
extern bool recheck_row(Recheck *recheck, ItemPointerData row, Bounds *bounds);
extern void recheck_expect(const Recheck *recheck, ItemPointerData *rows,
						   int count);
extern void heap_rows_expect(Relation heap, ItemPointerData *rows, int count);
extern void recheck_end(Recheck *recheck);

#endif /* RECHECK_H */
