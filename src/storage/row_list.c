/*
 * row_list.c
 *	  Lists of the rows that have no place in the graph.
 *
 * A row never moves to another page, so a scan that copies one page at a time
 * sees each row once.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"

#include "compat.h"
#include "storage/change.h"
#include "storage/row_list.h"

static RowPage *
page_rows(Page page)
{
	return (RowPage *) PageGetContents(page);
}

static Page
add_page(Change *change, RowList *list)
{
	uint32 data_page;
	Page page = change_new_page(change, PAGE_ROWS, &data_page);

	list->filling = layout_data_block(&change->store->layout, data_page);
	return page;
}

/* Each record adds what fits the page being filled, or moves to the next. */
void
row_list_add(Store *store, RowListKind kind, const ItemPointerData *rows,
			 int count)
{
	while (count > 0)
	{
		Change change = change_begin(store);
		RowList *list = &change_meta(&change)->lists[kind];
		RowPage *target;
		Page page;
		int part;

		if (BlockNumberIsValid(list->first))
			page = change_page(&change, list->filling, PAGE_ROWS);
		else
		{
			page = add_page(&change, list);
			list->first = list->filling;
		}

		target = page_rows(page);
		part = Min(count, ROWS_PER_PAGE - target->count);
		memcpy(target->rows + target->count, rows, part * sizeof(*rows));
		target->count += part;
		change.meta->listed_rows += part;
		rows += part;
		count -= part;

		if (count > 0 && BlockNumberIsValid(page_trailer(page)->next))
			list->filling = page_trailer(page)->next;
		else if (part == 0)
		{
			add_page(&change, list);
			page_trailer(page)->next = list->filling;
		}
		change_commit(&change);
		CHECK_FOR_INTERRUPTS();
	}
}

/*
 * Copies a page's rows into PAGE_CAPACITY bytes, and returns the next block.
 * The list ends at the size that the store knows; later pages hold only rows
 * that were added since.
 */
BlockNumber
row_list_read(const Store *store, BlockNumber block, RowPage *rows)
{
	Buffer buffer;
	BlockNumber next;

	CHECK_FOR_INTERRUPTS();
	buffer = store_read_page(store, block, PAGE_ROWS, BUFFER_LOCK_SHARE);
	next = page_trailer(BufferGetPage(buffer))->next;
	memcpy(rows, page_rows(BufferGetPage(buffer)), PAGE_CAPACITY);
	UnlockReleaseBuffer(buffer);
	return next < store->meta.nblocks ? next : InvalidBlockNumber;
}

/* Removes dead rows and returns their number; adds the others to *kept. */
uint64
row_list_vacuum(Store *store, RowListKind kind,
				IndexBulkDeleteCallback is_dead, void *arg, uint64 *kept)
{
	BlockNumber block = store->meta.lists[kind].first;
	BlockNumber roomy = InvalidBlockNumber;
	uint64 removed = 0;
	Change change;

	while (block < store->meta.nblocks)
	{
		RowPage *rows;
		Page page;
		int live = 0;
		int dead;

		compat_vacuum_delay_point();
		change = change_begin(store);
		page = change_page(&change, block, PAGE_ROWS);
		rows = page_rows(page);
		for (int i = 0; i < rows->count; i++)
			if (!is_dead(&rows->rows[i], arg))
				rows->rows[live++] = rows->rows[i];
		dead = rows->count - live;
		rows->count = live;
		removed += dead;
		*kept += live;
		if (live < ROWS_PER_PAGE)
			roomy = Min(roomy, block);

		block = page_trailer(page)->next;
		if (dead > 0)
			change_commit(&change);
		else
			change_abandon(&change);
	}

	if (removed > 0)
	{
		RowList *list;

		change = change_begin(store);
		list = &change_meta(&change)->lists[kind];
		list->filling = Min(list->filling, roomy);
		change_commit(&change);
	}
	return removed;
}
