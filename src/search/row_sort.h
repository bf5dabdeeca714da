/*
 * row_sort.h
 *	  Rows sorted by the lower bounds of their distances, in bounded memory.
 */
#ifndef ROW_SORT_H
#define ROW_SORT_H

#include "search/recheck.h"

typedef struct SortedRow
{
	Bounds bounds;
	NodeId node; /* breaks ties */
	ItemPointerData row;
} SortedRow;

typedef struct RowSort RowSort;

extern RowSort *row_sort_begin(int kilobytes, Recheck *recheck);
extern void row_sort_add(RowSort *sorter, const SortedRow *row);
extern void row_sort_finish(RowSort *sorter);
extern const SortedRow *row_sort_peek(const RowSort *sorter);
extern void row_sort_advance(RowSort *sorter);
extern void row_sort_end(RowSort *sorter);

#endif /* ROW_SORT_H */
