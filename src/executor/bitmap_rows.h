/*
 * bitmap_rows.h
 *	  The TIDs that a tree of bitmap scans, or a join's keys, select.
 */
#ifndef BITMAP_ROWS_H
#define BITMAP_ROWS_H

#include "access/htup_details.h"

#include "executor/nearest.h"

#define BITMAP_BATCH (2 * MaxHeapTuplesPerPage)

typedef struct BitmapSource BitmapSource;
typedef struct BitmapRows BitmapRows;

extern BitmapSource *bitmap_source_init(CustomScanState *scan,
										const ScanPlan *plan, int flags);
extern void bitmap_source_end(BitmapSource *source);
extern BitmapRows *bitmap_rows_begin(BitmapSource *source);
extern BitmapRows *bitmap_rows_of_keys(const KeyLookup *keys, Datum array,
									   Relation heap, Snapshot snapshot);
extern int bitmap_rows_read(BitmapRows *bitmap, ItemPointerData *rows);
extern void bitmap_rows_end(BitmapRows *bitmap);

#endif /* BITMAP_ROWS_H */
