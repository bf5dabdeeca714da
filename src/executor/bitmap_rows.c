/*
 * bitmap_rows.c
 *	  The TIDs that a tree of bitmap scans, or a join's keys, select.
 *
 * They are the roots of HOT chains, each once, and may be more than pass the
 * scans' conditions.  A lone B-tree is read directly: that spares hashing and
 * sorting its pages, and the reader can stop early.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/nbtree.h"
#include "catalog/pg_am.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/tidbitmap.h"
#include "utils/array.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "executor/bitmap_rows.h"

/* The bytes that a join's key takes, besides two copies of its value. */
#define KEY_OVERHEAD 24

struct BitmapRows
{
	PlanState *tree;
	Relation heap;
	Relation key_index;
	bool secret; /* how far it is read must not show */
	bool ended;
	IndexScanDesc btree; /* or else these: */
	TIDBitmap *pages;
	TBMPrivateIterator *iterator;
};

static bool
is_lone_btree(const PlanState *tree)
{
	return IsA(tree, BitmapIndexScanState) &&
		   ((const BitmapIndexScanState *) tree)
				   ->biss_RelationDesc->rd_rel->relam == BTREE_AM_OID;
}

/*
 * An array of the values in one column of a plan's rows, or 0 if that and the
 * B-tree's copies would not fit work_mem.
 */
static Datum
collect_keys(PlanState *input, int column)
{
	Oid type = TupleDescAttr(ExecGetResultType(input), column - 1)->atttypid;
	ArrayBuildState *array =
		initArrayResult(type, CurrentMemoryContext, false);
	MemoryContext caller = MemoryContextSwitchTo(input->state->es_query_cxt);
	Size size = 0;

	while (size <= (Size) work_mem * 1024)
	{
		TupleTableSlot *row = ExecProcNode(input);
		bool isnull;
		Datum key;

		if (TupIsNull(row))
			break;
		key = slot_getattr(row, column, &isnull);
		if (isnull)
			continue;
		array = accumArrayResult(array, key, false, type, caller);
		size +=
			KEY_OVERHEAD + 2 * datumGetSize(array->dvalues[array->nelems - 1],
											array->typbyval, array->typlen);
	}
	MemoryContextSwitchTo(caller);
	if (size > (Size) work_mem * 1024)
		return (Datum) 0;
	return makeArrayResult(array, caller);
}

/*
 * The rows with "first column = ANY (array)", for which a B-tree gives no row
 * twice.  With an array of 0 it takes all rows.  They live in the current
 * memory context, until bitmap_rows_end().
 */
BitmapRows *
bitmap_rows_of_keys(const KeyLookup *keys, Datum array, Relation heap,
					Snapshot snapshot)
{
	BitmapRows *bitmap = palloc0(sizeof(BitmapRows));
	int nkeys = array != (Datum) 0;
	ScanKeyData key;
	Oid left;
	Oid right;

	op_input_types(keys->equality, &left, &right);
	ScanKeyEntryInitialize(&key, SK_SEARCHARRAY, 1, BTEqualStrategyNumber,
						   right, keys->collation, get_opcode(keys->equality),
						   array);
	bitmap->key_index = index_open(keys->index, AccessShareLock);
	bitmap->btree =
		compat_index_beginscan(heap, bitmap->key_index, snapshot, nkeys, 0);
	index_rescan(bitmap->btree, &key, nkeys, NULL, 0);
	return bitmap;
}

/* Likewise.  "tree" is a join's other side if "keys" has a column. */
BitmapRows *
bitmap_rows_begin(PlanState *tree, const KeyLookup *keys, Relation heap,
				  bool secret)
{
	MemoryContext caller = MemoryContextSwitchTo(tree->state->es_query_cxt);
	BitmapRows *bitmap;

	/* This also computes the scan keys. */
	ExecReScan(tree);
	if (keys->column != 0)
	{
		MemoryContextSwitchTo(caller);
		return bitmap_rows_of_keys(keys, collect_keys(tree, keys->column),
								   heap, tree->state->es_snapshot);
	}
	bitmap = MemoryContextAlloc(caller, sizeof(BitmapRows));
	*bitmap = (BitmapRows) {.tree = tree, .heap = heap, .secret = secret};
	if (is_lone_btree(tree))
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

/*
 * A B-tree scan collects all matches of a leaf at once.  Taking them from its
 * list costs a fraction of index_getnext_tid(), whose only other work here
 * would be to count them.
 */
static int
take_rest_of_leaf(IndexScanDesc scan, ItemPointerData *rows, int most)
{
	BTScanPos leaf = &((BTScanOpaque) scan->opaque)->currPos;
	const BTScanPosItem *next = &leaf->items[leaf->itemIndex + 1];
	int count = Min(leaf->lastItem - leaf->itemIndex, most);

	for (int i = 0; i < count; i++)
		rows[i] = next[i].heapTid;
	leaf->itemIndex += count;
	pgstat_count_index_tuples(scan->indexRelation, count);
	return count;
}

static int
read_btree(BitmapRows *bitmap, ItemPointerData *rows)
{
	NodeInstrumentation *instrument =
		bitmap->key_index || bitmap->secret ? NULL : bitmap->tree->instrument;
	int count = 0;

	if (instrument != NULL)
		InstrStartNode(instrument);
	while (!bitmap->ended && count < BITMAP_BATCH)
	{
		ItemPointer row =
			index_getnext_tid(bitmap->btree, ForwardScanDirection);

		bitmap->ended = row == NULL;
		if (bitmap->ended)
			break;
		rows[count++] = *row;
		count += take_rest_of_leaf(bitmap->btree, rows + count,
								   BITMAP_BATCH - count);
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
		if (bitmap->key_index != NULL)
			index_close(bitmap->key_index, NoLock);
		return;
	}
	tbm_end_private_iterate(bitmap->iterator);
	tbm_free(bitmap->pages);
}
