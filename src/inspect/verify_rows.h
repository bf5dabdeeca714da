/*
 * verify_rows.h
 *	  Checking an index's entries against the rows of its table.
 */
#ifndef VERIFY_ROWS_H
#define VERIFY_ROWS_H

#include "inspect/open_index.h"

typedef struct RowCheck RowCheck;

extern RowCheck *row_check_begin(const OpenIndex *target, const Store *store);
extern void row_check_add_node(RowCheck *check, const DiskNode *node,
							   BlockNumber block);
extern void row_check_add_listed(RowCheck *check, const ItemPointerData *row,
								 RowListKind kind, BlockNumber block);
extern void row_check_finish(RowCheck *check, Snapshot snapshot);

#endif /* VERIFY_ROWS_H */
