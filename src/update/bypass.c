/*
 * bypass.c
 *	  Removing the rows for which VACUUM did not trouble the indexes.
 *
 * If under 2% of a table's pages have dead rows, VACUUM prunes them down to
 * dead line pointers and skips the bulk delete.  That suits a B-tree.  Here
 * the few pages may stand for thousands of nodes that lie between a query and
 * its answers, and each node keeps a deleted row's vector.  So we find those
 * line pointers ourselves.
 *
 * Only VACUUM frees a dead line pointer, and the pruning that made it has
 * already settled any conflict with a standby's snapshots.
 */
#include "postgres.h"

#include "access/table.h"
#include "access/tableam.h"
#include "access/visibilitymap.h"

#include "compat.h"
#include "update/bypass.h"
#include "update/vacuum.h"

/* In the table's order. */
typedef struct PrunedRows
{
	ItemPointerData *rows;
	Size count;
	Size capacity;
} PrunedRows;

static void
collect_page(PrunedRows *pruned, Relation heap, BlockNumber block,
			 BufferAccessStrategy strategy)
{
	Buffer buffer;
	Page page;

	if (pruned->count + MaxHeapTuplesPerPage > pruned->capacity)
	{
		pruned->capacity *= 2;
		pruned->rows = repalloc_huge(
			pruned->rows, pruned->capacity * sizeof(ItemPointerData));
	}
	buffer =
		ReadBufferExtended(heap, MAIN_FORKNUM, block, RBM_NORMAL, strategy);
	page = BufferGetPage(buffer);
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	for (Size offset = FirstOffsetNumber;
		 offset <= Min(PageGetMaxOffsetNumber(page), MaxHeapTuplesPerPage);
		 offset++)
	{
		ItemPointerSet(&pruned->rows[pruned->count], block, offset);
		pruned->count += ItemIdIsDead(PageGetItemId(page, offset));
	}
	UnlockReleaseBuffer(buffer);
}

/* They are about as many as VACUUM has just held in its own memory. */
static void
collect_table(PrunedRows *pruned, Relation heap, BufferAccessStrategy strategy)
{
	BlockNumber blocks = RelationGetNumberOfBlocks(heap);
	Buffer map = InvalidBuffer;

	for (BlockNumber block = 0; block < blocks; block++)
	{
		if (VM_ALL_VISIBLE(heap, block, &map))
			continue;
		compat_vacuum_delay_point();
		collect_page(pruned, heap, block, strategy);
	}
	if (BufferIsValid(map))
		ReleaseBuffer(map);
}

static int
compare_rows(const void *a, const void *b)
{
	return ItemPointerCompare((ItemPointer) a, (ItemPointer) b);
}

static bool
is_pruned(ItemPointer row, void *arg)
{
	const PrunedRows *pruned = arg;

	return bsearch(row, pruned->rows, pruned->count, sizeof(ItemPointerData),
				   compare_rows) != NULL;
}

/* For a VACUUM that has made no bulk delete.  NULL if it left no row. */
IndexBulkDeleteResult *
vacuum_bypassed_rows(IndexVacuumInfo *info)
{
	Relation heap = table_open(info->index->rd_index->indrelid, NoLock);
	PrunedRows pruned = {
		.rows = palloc(MaxHeapTuplesPerPage * sizeof(ItemPointerData)),
		.capacity = MaxHeapTuplesPerPage};
	IndexBulkDeleteResult *stats = NULL;

	if (heap->rd_tableam == GetHeapamTableAmRoutine())
		collect_table(&pruned, heap, info->strategy);
	table_close(heap, NoLock);
	if (pruned.count > 0)
		stats = oodbulkdelete(info, NULL, is_pruned, &pruned);
	pfree(pruned.rows);
	return stats;
}
