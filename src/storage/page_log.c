/*
 * page_log.c
 *	  Applying private drafts to locked pages, in one generic WAL record.
 *
 * GenericXLogFinish() compares whole pages a byte at a time, which would be a
 * third of the cost of adding a row.  This writes the records that it would,
 * for the server's own generic_redo() to replay: for each page, fragments of
 * an offset, a length and the new bytes.  WAL's formats are fixed within a
 * major version, and the tests replay ours on each with consistency checks.
 */
#include "postgres.h"

#include "access/xloginsert.h"
#include "miscadmin.h"
#include "utils/rel.h"

#include "storage/page_log.h"

/* Bytes are compared in words, once memcmp() has found a stretch unequal. */
#define WORD 4
#define STRETCH 256

typedef struct FragmentHead
{
	OffsetNumber offset;
	OffsetNumber length;
} FragmentHead;

/* Fragments lie more than a head apart, so they outgrow a page by only one. */
typedef struct Delta
{
	int size;
	char fragments[BLCKSZ + sizeof(FragmentHead)];
} Delta;

/* The bytes are palloc'd, and start as the page's. */
Draft
draft_make(Buffer buffer, Size offset, Size size)
{
	Draft draft = {buffer, offset, size, palloc(size)};

	Assert(offset % WORD == 0 && size % WORD == 0 && offset + size <= BLCKSZ);
	memcpy(draft.bytes, BufferGetPage(buffer) + offset, size);
	return draft;
}

/* The offset of the first word from "at" on that differs, or else "size". */
static uint32
next_difference(const char *old, const char *new, uint32 at, uint32 size)
{
	while (at < size &&
		   memcmp(old + at, new + at, Min(size - at, STRETCH)) == 0)
		at += Min(size - at, STRETCH);
	while (at < size && memcmp(old + at, new + at, WORD) == 0)
		at += WORD;
	return at;
}

/* Where the differences end that start at "at", but for gaps of one word. */
static uint32
difference_end(const char *old, const char *new, uint32 at, uint32 size)
{
	uint32 end = at + WORD;

	for (at = end; at < size && at <= end + WORD; at += WORD)
		if (memcmp(old + at, new + at, WORD) != 0)
			end = at + WORD;
	return end;
}

/* Copies what differs, but for the LSN, into the page and into "delta". */
static void
apply_draft(const Draft *draft, Delta *delta)
{
	char *old = BufferGetPage(draft->buffer) + draft->offset;
	const char *new = draft->bytes;
	uint32 at = draft->offset == 0 ? sizeof(PageXLogRecPtr) : 0;

	delta->size = 0;
	while ((at = next_difference(old, new, at, draft->size)) < draft->size)
	{
		uint32 length = difference_end(old, new, at, draft->size) - at;
		FragmentHead head = {draft->offset + at, length};
		char *fragment = delta->fragments + delta->size;

		memcpy(fragment, &head, sizeof(head));
		memcpy(fragment + sizeof(head), new + at, length);
		memcpy(old + at, new + at, length);
		delta->size += (int) (sizeof(head) + length);
		at += length;
	}
}

/*
 * Replay locks the pages in this order.  It zeroes what lies between pd_lower
 * and pd_upper, so a draft must keep that zero, or be logged whole.
 */
void
page_log_apply(Relation index, const Draft *drafts, int count)
{
	Delta deltas[MAX_GENERIC_XLOG_PAGES];
	bool logged = RelationNeedsWAL(index);

	Assert(count <= MAX_GENERIC_XLOG_PAGES);
	if (logged)
		XLogBeginInsert();

	START_CRIT_SECTION();
	for (int i = 0; i < count; i++)
	{
		apply_draft(&drafts[i], &deltas[i]);
		MarkBufferDirty(drafts[i].buffer);
		if (!logged)
			continue;
		XLogRegisterBuffer(i, drafts[i].buffer,
						   REGBUF_STANDARD |
							   (drafts[i].whole ? REGBUF_FORCE_IMAGE : 0));
		XLogRegisterBufData(i, deltas[i].fragments, deltas[i].size);
	}
	if (logged)
	{
		XLogRecPtr lsn = XLogInsert(RM_GENERIC_ID, 0);

		for (int i = 0; i < count; i++)
			PageSetLSN(BufferGetPage(drafts[i].buffer), lsn);
	}
	END_CRIT_SECTION();
}
