/*
 * page_filter.h
 *	  Finding the table's pages on which some row passes a scan's filter.
 */
#ifndef PAGE_FILTER_H
#define PAGE_FILTER_H

#include "access/genam.h"

#include "graph/node_set.h"

extern void page_filter_init(void);
extern NodeSet *page_filter_run(IndexScanDesc scan, uint64 rows);

#endif /* PAGE_FILTER_H */
