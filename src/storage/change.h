/*
 * change.h
 *	  Atomic, WAL-logged changes to a few pages, and growing the index.
 */
#ifndef CHANGE_H
#define CHANGE_H

#include "storage/page_log.h"
#include "storage/store.h"

/*
 * One generic WAL record in the making.  Its pages are private copies until
 * change_commit(), so an error leaves the index as it was.
 *
 * A change that touches more than one page must start with change_meta().
 * The metapage's lock is what keeps such changes from deadlocking.
 */
typedef struct Change
{
	Store *store;
	Meta *meta; /* NULL until change_meta() */
	int count;
	Draft drafts[MAX_GENERIC_XLOG_PAGES];
} Change;

extern Change change_begin(Store *store);
extern Meta *change_meta(Change *change);
extern NodeId *change_backlog(Change *change);
extern Calibration *change_calibration(Change *change);
extern void change_add_pending(Change *change, NodeId id);
extern bool change_remove_pending(Change *change, NodeId id);
extern Page change_page(Change *change, BlockNumber block, PageKind kind);
extern DiskNode *change_node(Change *change, NodeId id);
extern bool change_peek_node(Change *change, NodeId id, DiskNode *node);
extern Page change_codes(Change *change, NodeId id);
extern Page change_new_page(Change *change, PageKind kind, uint32 *data_page);
extern void change_commit(Change *change);
extern void change_abandon(Change *change);

extern void blob_write(Store *store, Blob *blob, uint64 offset,
					   const void *bytes, Size size, uint32 stamp);

#endif /* CHANGE_H */
