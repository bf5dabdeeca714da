/*
 * screen.h
 *	  Finding the table's pages on which some row passes a scan's filter.
 */
#ifndef SCREEN_H
#define SCREEN_H

#include "access/genam.h"

#include "graph/node_set.h"

extern void screen_init(void);
extern NodeSet *screen_table(IndexScanDesc scan, uint64 rows);

#endif /* SCREEN_H */
