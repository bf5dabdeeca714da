/*
 * bitmap.h
 *	  Finding the other indexes' best list of the rows that may pass a filter.
 */
#ifndef PLANNER_BITMAP_H
#define PLANNER_BITMAP_H

#include "nodes/pathnodes.h"

typedef struct FilterBitmap
{
	Path *tree; /* for create_bitmap_heap_path(); NULL if there is none */
	Selectivity share;
} FilterBitmap;

extern FilterBitmap bitmap_for_filter(PlannerInfo *root, RelOptInfo *rel);

#endif /* PLANNER_BITMAP_H */
