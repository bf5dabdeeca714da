/*
 * node_scan.h
 *	  Reading every node of a range of data pages, free ones included.
 */
#ifndef NODE_SCAN_H
#define NODE_SCAN_H

#include "storage/store.h"

/* It holds no pin or lock. */
typedef struct NodeScan
{
	const Store *store;
	NodeId id; /* of the node last returned */
	NodeId next;
	NodeId end;
	uint32 pages; /* of nodes, read so far */
	PGAlignedBlock copy;
} NodeScan;

extern void node_scan_begin(NodeScan *scan, const Store *store,
							uint32 first_page, uint32 end_page);
extern const DiskNode *node_scan_next(NodeScan *scan);

#endif /* NODE_SCAN_H */
