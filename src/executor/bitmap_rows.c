/*
 * bitmap_rows.c
 *	  The TIDs that a tree of bitmap scans selects.
 *
 * They are the roots of HOT chains, each once, and may be more than pass the
 * scans' conditions.  A lone B-tree is read directly: that spares hashing and
 * sorting its pages, and the reader can stop early.
 */
#include "postgres.h"

#include "access/genam.h"
#include "catalog/pg_am.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/tidbitmap.h"

#include "compat.h"
#include "executor/bitmap_rows.h"

struct BitmapRows
{
	PlanState *tree;
	Relation heap;
	bool ended;
	IndexScanDesc btree; /* or else these: */
	TIDBitmap *pages;
	TBMPrivateIterator *iterator;
};

/* Does reading the first rows cost less than reading all? */
bool
bitmap_rows_are_incremental(const PlanState *tree)
{
	return IsA(tree, BitmapIndexScanState) &&
		   ((const BitmapIndexScanState *) tree)
				   ->biss_RelationDesc->rd_rel->relam == BTREE_AM_OID;
}

/* The rows live in the current memory context, until bitmap_rows_end(). */
BitmapRows *
bitmap_rows_begin(PlanState *tree, Relation heap)
{
	BitmapRows *bitmap = palloc0(sizeof(BitmapRows));
	MemoryContext caller = MemoryContextSwitchTo(tree->state->es_query_cxt);

	bitmap->tree = tree;
	bitmap->heap = heap;

	/* This also computes the scan keys. */
	ExecReScan(tree);
	if (bitmap_rows_are_incremental(tree))
	{
		BitmapIndexScanState *scan = (BitmapIndexScanState *) tree;

		MemoryContextSwitchTo(caller);
		bitmap->btree = compat_index_beginscan(heap, scan->biss_RelationDesc,
											   tree->state->es_snapshot,
											   scan->biss_NumScanKeys, 0);
		index_rescan(bitmap->btree, scan->biss_ScanKeys,
					 scan->biss_NumScanKeys, NULL, 0);
		return bitmap;
	}
	bitmap->pages = (TIDBitmap *) MultiExecProcNode(tree);
	MemoryContextSwitchTo(caller);
	bitmap->iterator = tbm_begin_private_iterate(bitmap->pages);
	return bitmap;
}

static int
read_btree(BitmapRows *bitmap, ItemPointerData *rows)
{
	Instrumentation *instrument = bitmap->tree->instrument;
	int count = 0;

	if (instrument != NULL)
		InstrStartNode(instrument);
	while (!bitmap->ended && count < BITMAP_BATCH)
	{
		ItemPointer row =
			index_getnext_tid(bitmap->btree, ForwardScanDirection);

		bitmap->ended = row == NULL;
		if (row != NULL)
			rows[count++] = *row;
	}
	if (instrument != NULL)
		InstrStopNode(instrument, count);
	return count;
}

/* For a page of which the bitmap knows no more than its number. */
static int
offsets_in_use(Relation heap, BlockNumber block, OffsetNumber *offsets)
{
	Buffer buffer = ReadBuffer(heap, block);
	Page page = BufferGetPage(buffer);
	OffsetNumber last;
	int count = 0;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	last = Min(PageGetMaxOffsetNumber(page), MaxHeapTuplesPerPage);
	for (OffsetNumber offset = FirstOffsetNumber; offset <= last; offset++)
		if (ItemIdIsNormal(PageGetItemId(page, offset)) ||
			ItemIdIsRedirected(PageGetItemId(page, offset)))
			offsets[count++] = offset;
	UnlockReleaseBuffer(buffer);
	return count;
}

static int
read_pages(BitmapRows *bitmap, ItemPointerData *rows)
{
	BlockNumber length = InvalidBlockNumber;
	int count = 0;

	while (!bitmap->ended && count <= BITMAP_BATCH - MaxHeapTuplesPerPage)
	{
		OffsetNumber offsets[MaxHeapTuplesPerPage];
		BlockNumber block;
		int found;

		CHECK_FOR_INTERRUPTS();
		bitmap->ended =
			!compat_bitmap_next(bitmap->iterator, &block, offsets, &found);
		if (bitmap->ended)
			break;
		if (found < 0 && length == InvalidBlockNumber)
			length = RelationGetNumberOfBlocks(bitmap->heap);
		if (found < 0 && block < length)
			found = offsets_in_use(bitmap->heap, block, offsets);
		for (int i = 0; i < found; i++, count++)
			ItemPointerSet(&rows[count], block, offsets[i]);
	}
	return count;
}

/* Reads up to BITMAP_BATCH rows, and none only at the end. */
int
bitmap_rows_read(BitmapRows *bitmap, ItemPointerData *rows)
{
	CHECK_FOR_INTERRUPTS();
	return bitmap->btree ? read_btree(bitmap, rows) : read_pages(bitmap, rows);
}

void
bitmap_rows_end(BitmapRows *bitmap)
{
	if (bitmap->btree != NULL)
	{
		index_endscan(bitmap->btree);
		return;
	}
	tbm_end_private_iterate(bitmap->iterator);
	tbm_free(bitmap->pages);
}
