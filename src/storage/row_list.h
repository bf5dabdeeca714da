/*
 * row_list.h
 *	  Lists of the rows that have no place in the graph.
 */
#ifndef ROW_LIST_H
#define ROW_LIST_H

#include "access/genam.h"

#include "storage/store.h"

extern void row_list_add(Store *store, RowListKind kind,
						 const ItemPointerData *rows, int count);
extern BlockNumber row_list_read(const Store *store, BlockNumber block,
								 RowPage *rows);
extern uint64 row_list_vacuum(Store *store, RowListKind kind,
							  IndexBulkDeleteCallback is_dead, void *arg,
							  uint64 *kept);

#endif /* ROW_LIST_H */
