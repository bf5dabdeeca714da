/*
 * node_scan.c
 *	  Reading every node of a range of data pages, free ones included.
 */
#include "postgres.h"

#include "storage/node_scan.h"

void
node_scan_begin(NodeScan *scan, const Store *store, uint32 first_page,
				uint32 end_page)
{
	scan->store = store;
	scan->next = first_page * store->layout.page_nodes;
	scan->end = end_page * store->layout.page_nodes;
	scan->pages = 0;
}

/* A checked copy, which lasts until the next call; NULL after the last. */
const DiskNode *
node_scan_next(NodeScan *scan)
{
	const Layout *layout = &scan->store->layout;

	while (scan->next < scan->end && scan->next % layout->page_nodes == 0)
	{
		if (store_copy_nodes(scan->store, scan->next / layout->page_nodes,
							 scan->copy.data))
		{
			scan->pages++;
			break;
		}
		scan->next += layout->page_nodes;
	}
	if (scan->next == scan->end)
		return NULL;
	scan->id = scan->next++;
	return page_node(scan->copy.data, layout, scan->id);
}
