/*
 * change.c
 *	  Atomic, WAL-logged changes to a few pages, and growing the index.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "compat.h"
#include "storage/change.h"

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

/* Locks the metapage, and brings the store up to date with it. */
Meta *
change_meta(Change *change)
{
	Buffer buffer;
	Page page;

	Assert(change->count == 0);
	buffer = store_read_meta(change->store->index, BUFFER_LOCK_EXCLUSIVE);
	page = add_buffer(change, buffer);
	change->meta = page_meta(page);

	/* This is where a metapage of format 1 is migrated. */
	change->drafts[0].whole = change->meta->version != FORMAT_VERSION;
	page_read_meta(page, change->meta);
	((PageHeader) page)->pd_lower = page_lower(page);
	store_adopt(change->store, change->meta);
	return change->meta;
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
