/*
 * column_range.h
 *	  What proves the range of a column: its constraints, and a B-tree.
 */
#ifndef COLUMN_RANGE_H
#define COLUMN_RANGE_H

#include "nodes/pathnodes.h"

extern IndexOptInfo *btree_on(const RelOptInfo *rel, Node *column);
extern List *term_sources(PlannerInfo *root, Node *node, int term);

#endif /* COLUMN_RANGE_H */
