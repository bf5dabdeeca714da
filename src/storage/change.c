/*
 * change.c
 *	  Atomic, WAL-logged changes to a few pages, and growing the index.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "compat.h"
#include "storage/change.h"
#include "storage/format_old.h"

Change
change_begin(Store *store)
{
	return (Change) {.store = store};
}

static Page
add_buffer(Change *change, Buffer buffer)
{
	if (change->count == MAX_GENERIC_XLOG_PAGES)
		elog(ERROR, "too many pages for one WAL record");
	change->drafts[change->count] = draft_make(buffer, 0, BLCKSZ);
	return change->drafts[change->count++].bytes;
}

static Page
find_page(const Change *change, BlockNumber block)
{
	for (int i = 0; i < change->count; i++)
		if (BufferGetBlockNumber(change->drafts[i].buffer) == block)
			return change->drafts[i].bytes;
	return NULL;
}

/* Adds the page that "block" is to name, unless it names one, and locks it. */
static Page
change_own_page(Change *change, BlockNumber *block, PageKind kind)
{
	uint32 data_page;
	Page page;

	if (*block != META_BLOCK)
		return change_page(change, *block, kind);
	page = change_new_page(change, kind, &data_page);
	*block = layout_data_block(&change->store->layout, data_page);
	return page;
}

/*
 * Brings a locked metapage of an earlier format to today's.  The new pages lie
 * past its "nblocks", where they mean nothing until the last record.
 */
static void
migrate(Store *store, Buffer buffer)
{
	Page old = BufferGetPage(buffer);
	Draft draft = draft_make(buffer, 0, BLCKSZ);
	Calibration calibration;
	Backlog backlog;
	Change change;
	uint32 paged;
	Meta meta;

	store_adopt(store, meta_page_read(old, &meta));
	old_meta_page_backlog(old, &backlog);
	old_meta_page_calibration(old, &calibration);
	paged = backlog_paged(backlog.count);
	memcpy(meta.backlog_tail, backlog.ids + paged,
		   (backlog.count - paged) * sizeof(NodeId));
	if (paged > 0)
	{
		change = (Change) {store, &meta};
		memcpy(change_backlog(&change), backlog.ids, paged * sizeof(NodeId));
		change_commit(&change);
	}
	if (calibration.shaped_at.rows > 0)
	{
		change = (Change) {store, &meta};
		*change_calibration(&change) = calibration;
		change_commit(&change);
	}

	page_init(draft.bytes, PAGE_META);
	*page_meta(draft.bytes) = meta;
	page_seal(draft.bytes, META_BLOCK);
	draft.whole = true;
	page_log_apply(store->index, &draft, 1);
	pfree(draft.bytes);
}

/* Locks the metapage, and brings the store up to date with it. */
Meta *
change_meta(Change *change)
{
	Buffer buffer;

	Assert(change->count == 0);
	buffer = store_read_meta(change->store->index, BUFFER_LOCK_EXCLUSIVE);
	if (meta_page_is_old(BufferGetPage(buffer)))
		migrate(change->store, buffer);
	change->meta = page_meta(add_buffer(change, buffer));
	store_adopt(change->store, change->meta);
	return change->meta;
}

/*
 * These two follow change_meta().  The first use of either adds its page, and
 * perhaps a code page, so hold LOCK_WRITERS then, or be the build.
 */
NodeId *
change_backlog(Change *change)
{
	return page_backlog(
		change_own_page(change, &change->meta->backlog_block, PAGE_BACKLOG));
}

Calibration *
change_calibration(Change *change)
{
	change->meta->calibrations++;
	return (Calibration *) PageGetContents(change_own_page(
		change, &change->meta->calibration_block, PAGE_CALIBRATION));
}

/* Adds a node to a backlog that has room, and a page if its tail is full. */
void
change_add_pending(Change *change, NodeId id)
{
	Meta *meta = change->meta;
	uint32 count = meta->backlog_count++;

	if (count > 0 && count % BACKLOG_TAIL == 0)
		memcpy(change_backlog(change) + count - BACKLOG_TAIL,
			   meta->backlog_tail, sizeof(meta->backlog_tail));
	meta->backlog_tail[count % BACKLOG_TAIL] = id;
}

/* Takes a node off the backlog, and returns whether it was there. */
bool
change_remove_pending(Change *change, NodeId id)
{
	Meta *meta = change->meta;
	uint32 paged = backlog_paged(meta->backlog_count);
	NodeId *page = paged > 0 ? change_backlog(change) : NULL;

	for (uint32 i = 0; i < meta->backlog_count; i++)
	{
		NodeId *entry = i < paged ? &page[i] : &meta->backlog_tail[i - paged];

		if (*entry != id)
			continue;
		*entry = meta->backlog_tail[--meta->backlog_count - paged];
		if (paged > 0 && meta->backlog_count == paged)
			memcpy(meta->backlog_tail, page + paged - BACKLOG_TAIL,
				   sizeof(meta->backlog_tail));
		return true;
	}
	return false;
}

/* Locks a page, unless the change has it already. */
Page
change_page(Change *change, BlockNumber block, PageKind kind)
{
	Page page = find_page(change, block);

	if (page != NULL && page_trailer(page)->kind != kind)
		store_corrupt(change->store->index, block,
					  "The page is of the wrong kind.");
	if (page != NULL)
		return page;
	Assert(change->count == 0 || change->meta != NULL);
	return add_buffer(change, store_read_page(change->store, block, kind,
											  BUFFER_LOCK_EXCLUSIVE));
}

/* The caller seals the node after changing it. */
DiskNode *
change_node(Change *change, NodeId id)
{
	Store *store = change->store;

	if (id >= store->node_limit)
		store_corrupt(store->index, layout_node_block(&store->layout, id),
					  "A link leads past the end of the index.");
	return store_checked_node(
		store,
		change_page(change, layout_node_block(&store->layout, id), PAGE_NODES),
		id);
}

/* Like store_read_node(), but safe when the change has locked the page. */
bool
change_peek_node(Change *change, NodeId id, DiskNode *node)
{
	Store *store = change->store;

	Assert(change->meta != NULL);
	if (id >= store->node_limit ||
		find_page(change, layout_node_block(&store->layout, id)) == NULL)
		return store_read_node(store, id, node);
	memcpy(node, change_node(change, id), store->layout.node_size);
	return true;
}

/* An image of an empty page takes next to no WAL, and nor do its zeroes. */
static void
clear_page(Relation index, Buffer buffer)
{
	Draft draft = draft_make(buffer, 0, BLCKSZ);

	PageInit(draft.bytes, BLCKSZ, 0);
	draft.whole = true;
	page_log_apply(index, &draft, 1);
	pfree(draft.bytes);
}

static Page
append_block(Change *change, PageKind kind)
{
	Relation index = change->store->index;
	BlockNumber block = change->meta->nblocks;
	BlockNumber length = store_check_length(change->store);
	Buffer buffer;
	Page page;

	/* A crash or an error may have left the block behind, unused. */
	buffer = block < length ? ReadBuffer(index, block)
							: compat_extend(index, MAIN_FORKNUM);
	LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
	clear_page(index, buffer);

	page = add_buffer(change, buffer);
	page_init(page, kind);
	change->meta->nblocks++;
	return page;
}

/*
 * Adds a data page, after a code page if it starts a group.  A node page joins
 * the free list.
 */
Page
change_new_page(Change *change, PageKind kind, uint32 *data_page)
{
	Store *store = change->store;
	Meta *meta = change->meta;
	Page page;

	if ((uint64) store->node_limit + store->layout.page_nodes > MAX_NODES)
		store_refuse_rows(store->index);

	if (layout_is_code_block(&store->layout, meta->nblocks))
		page_trailer(append_block(change, PAGE_CODES))->stamp =
			meta->generation;

	*data_page = store->data_pages;
	page = append_block(change, kind);
	if (kind == PAGE_NODES)
	{
		page_init_nodes(page, &store->layout, *data_page, meta->free_nodes);
		meta->free_nodes = *data_page * store->layout.page_nodes;
	}
	store_adopt(store, meta);
	return page;
}

/*
 * Locks the code page of a node's group, for a change that caches must follow.
 * Start with change_meta().
 */
Page
change_codes(Change *change, NodeId id)
{
	const Layout *layout = &change->store->layout;
	Meta *meta = change->meta;
	uint32 group = id / layout->group_nodes;
	Page page =
		change_page(change, layout_code_block(layout, group), PAGE_CODES);

	page_trailer(page)->stamp = meta->generation;
	meta->code_changes++;
	if (meta->code_log_end == 0 ||
		meta->code_log[(meta->code_log_end - 1) % CODE_LOG_SIZE] != group)
		meta->code_log[meta->code_log_end++ % CODE_LOG_SIZE] = group;
	return page;
}

static void
release_buffers(Change *change)
{
	for (int i = 0; i < change->count; i++)
	{
		UnlockReleaseBuffer(change->drafts[i].buffer);
		pfree(change->drafts[i].bytes);
	}
}

/* Seals every page but those of nodes, logs them and unlocks them. */
void
change_commit(Change *change)
{
	for (int i = 0; i < change->count; i++)
		if (page_trailer(change->drafts[i].bytes)->kind != PAGE_NODES)
			page_seal(change->drafts[i].bytes,
					  BufferGetBlockNumber(change->drafts[i].buffer));
	if (change->meta != NULL)
		store_adopt(change->store, change->meta);
	page_log_apply(change->store->index, change->drafts, change->count);
	release_buffers(change);
}

/* Not after change_new_page(). */
void
change_abandon(Change *change)
{
	release_buffers(change);
}

/*
 * Writes bytes into a blob and makes them its end; the caller then stores
 * "blob" in the metapage.  A blob that lacks room moves to the end of the
 * index, so only a write at offset 0 may find it elsewhere.  Nobody else may
 * add pages meanwhile: hold LOCK_WRITERS exclusively, or be the build.
 */
void
blob_write(Store *store, Blob *blob, uint64 offset, const void *bytes,
		   Size size, uint32 stamp)
{
	const char *source = bytes;

	blob->size = offset + size;
	if (offset == 0 && size > (uint64) blob->pages * PAGE_CAPACITY)
		blob->pages = 0;

	while (size > 0)
	{
		uint32 number = offset / PAGE_CAPACITY;
		Size start = offset % PAGE_CAPACITY;
		Size part = Min(size, PAGE_CAPACITY - start);
		uint32 data_page = blob->first_page + number;
		Change change;
		Page page;

		CHECK_FOR_INTERRUPTS();
		change = change_begin(store);
		if (number < blob->pages)
			page = change_page(&change,
							   layout_data_block(&store->layout, data_page),
							   PAGE_BLOB);
		else
		{
			change_meta(&change);
			page = change_new_page(&change, PAGE_BLOB, &data_page);
			if (blob->pages++ == 0)
				blob->first_page = data_page;
			Assert(data_page == blob->first_page + number);
		}
		memcpy(PageGetContents(page) + start, source, part);
		page_trailer(page)->stamp = stamp;
		change_commit(&change);

		source += part;
		offset += part;
		size -= part;
	}
}
