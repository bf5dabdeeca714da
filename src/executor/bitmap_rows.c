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
#include "executor/executor.h"
#include "executor/nodeIndexscan.h"
#include "miscadmin.h"
#include "nodes/tidbitmap.h"
#include "utils/array.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "executor/bitmap_rows.h"

/* The bytes that a join's key takes, besides two copies of its value. */
#define KEY_OVERHEAD 24

struct BitmapSource
{
	ScanState *scan;
	const KeyLookup *join_keys;
	PlanState *input; /* a tree, or a join's other side; or else these: */

	Relation btree;
	ScanKey keys;
	int key_count;
	IndexRuntimeKeyInfo *runtime_keys;
	int runtime_key_count;
	ExprContext *context; /* holds their values */
};

struct BitmapRows
{
	Relation heap;
	Relation key_index;
	bool ended;
	IndexScanDesc btree; /* or else these: */
	TIDBitmap *pages;
	TBMPrivateIterator *iterator;
};

/* Gives NULL if the scan has none.  An input becomes the scan's child. */
BitmapSource *
bitmap_source_init(CustomScanState *scan, const ScanPlan *plan, int flags)
{
	const CustomScan *definition = (CustomScan *) scan->ss.ps.plan;
	EState *estate = scan->ss.ps.state;
	BitmapSource *source;

	if (definition->custom_plans == NIL && !OidIsValid(plan->btree))
		return NULL;
	source = palloc(sizeof(BitmapSource));
	*source =
		(BitmapSource) {.scan = &scan->ss, .join_keys = &plan->join_keys};
	if (definition->custom_plans != NIL)
	{
		source->input =
			ExecInitNode(linitial(definition->custom_plans), estate, flags);
		scan->custom_ps = list_make1(source->input);
	}
	else if ((flags & EXEC_FLAG_EXPLAIN_ONLY) == 0)
	{
		source->btree = index_open(
			plan->btree,
			exec_rt_fetch(definition->scan.scanrelid, estate)->rellockmode);
		source->context = CreateExprContext(estate);
		ExecIndexBuildScanKeys(
			&scan->ss.ps, source->btree,
			list_nth(definition->custom_exprs, SCAN_BTREE_KEYS), false,
			&source->keys, &source->key_count, &source->runtime_keys,
			&source->runtime_key_count, NULL, NULL);
	}
	return source;
}

void
bitmap_source_end(BitmapSource *source)
{
	if (source->input != NULL)
		ExecEndNode(source->input);
	if (source->btree != NULL)
		index_close(source->btree, NoLock);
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

static BitmapRows *
rows_of_btree(BitmapSource *source)
{
	BitmapRows *bitmap = palloc0(sizeof(BitmapRows));

	ResetExprContext(source->context);
	ExecIndexEvalRuntimeKeys(source->context, source->runtime_keys,
							 source->runtime_key_count);
	bitmap->btree = compat_index_beginscan(
		source->scan->ss_currentRelation, source->btree,
		source->scan->ps.state->es_snapshot, source->key_count, 0);
	index_rescan(bitmap->btree, source->keys, source->key_count, NULL, 0);
	return bitmap;
}

/* They live in the current memory context, until bitmap_rows_end(). */
BitmapRows *
bitmap_rows_begin(BitmapSource *source)
{
	EState *estate = source->scan->ps.state;
	Relation heap = source->scan->ss_currentRelation;
	const KeyLookup *keys = source->join_keys;
	MemoryContext caller;
	BitmapRows *bitmap;

	if (source->input == NULL)
		return rows_of_btree(source);
	caller = MemoryContextSwitchTo(estate->es_query_cxt);
	ExecReScan(source->input);
	if (keys->column != 0)
	{
		MemoryContextSwitchTo(caller);
		return bitmap_rows_of_keys(keys,
								   collect_keys(source->input, keys->column),
								   heap, estate->es_snapshot);
	}
	bitmap = MemoryContextAlloc(caller, sizeof(BitmapRows));
	*bitmap = (BitmapRows) {
		.heap = heap, .pages = (TIDBitmap *) MultiExecProcNode(source->input)};
	MemoryContextSwitchTo(caller);
	bitmap->iterator = tbm_begin_private_iterate(bitmap->pages);
	return bitmap;
}

static int
read_btree(BitmapRows *bitmap, ItemPointerData *rows)
{
	int count = 0;

	while (!bitmap->ended && count < BITMAP_BATCH)
	{
		ItemPointer row =
			index_getnext_tid(bitmap->btree, ForwardScanDirection);

		bitmap->ended = row == NULL;
		if (row != NULL)
			rows[count++] = *row;
	}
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
