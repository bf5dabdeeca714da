/*
 * page_log.h
 *	  Applying private drafts to locked pages, in one generic WAL record.
 */
#ifndef PAGE_LOG_H
#define PAGE_LOG_H

#include "access/generic_xlog.h"
#include "storage/bufmgr.h"

/* What some bytes of a page are to become.  Both numbers divide by four. */
typedef struct Draft
{
	Buffer buffer; /* locked exclusively */
	uint32 offset;
	uint32 size;
	char *bytes;
	bool whole; /* log the page's image, and not what differs */
} Draft;

extern Draft draft_make(Buffer buffer, Size offset, Size size);
extern void page_log_apply(Relation index, const Draft *drafts, int count);

#endif /* PAGE_LOG_H */
