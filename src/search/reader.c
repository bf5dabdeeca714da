/*
 * reader.c
 *	  Reads the nodes of one search, through shared buffers or past them.
 *
 * When the next node's page is absent, the pages of the likeliest later nodes
 * are requested with it, and arrive while the search goes on.  That changes
 * when pages are read and never which nodes are expanded, so answers do not
 * depend on the method or on what is cached.
 *
 * A page that is not in shared buffers is current on disk.  It can be loaded,
 * changed and written during our read, but a node that passes its checksum is
 * then still some version from after the search began, which is all that a
 * buffered read promises.
 */
#include "postgres.h"

#include "executor/instrument.h"
#include "miscadmin.h"
#include "optimizer/optimizer.h"

#include "backend/internals.h"
#include "catalog/settings.h"
#include "compat.h"
#include "search/reader.h"
#include "storage/page_check.h"

#define MAX_RING 256

/*
 * Direct reads warm no cache.  So one awaited page in this many is read
 * through shared buffers all the same, and the popular ones come to stay
 * there.
 */
#define ADMISSION_INTERVAL 8

Reader
reader_begin(const Codes *codes)
{
	const Store *store = codes->store;
	Reader reader = {.store = store,
					 .codes = codes,
					 .context = CurrentMemoryContext,
					 .beam_width = ooddiskann_beam_width};

	/* Direct reads pay only if no cache could hold us. */
	if (!RelationUsesLocalBuffers(store->index))
		reader.direct =
			ooddiskann_io_method == IO_LIBAIO ||
			(ooddiskann_io_method == IO_AUTO &&
			 store->meta.nblocks > (BlockNumber) effective_cache_size);
	return reader;
}

static int
ring_find(const Reader *reader, BlockNumber block)
{
	for (int i = 0; i < reader->ring_used; i++)
		if (reader->ring[i].block == block)
			return i;
	return -1;
}

static void
ring_create(Reader *reader)
{
	MemoryContext caller = MemoryContextSwitchTo(reader->context);

	reader->ring_size = Min(MAX_RING, work_mem / 4 / (BLCKSZ / 1024));
	reader->ring_size = Max(reader->ring_size, reader->beam_width);
	reader->ring = palloc0(reader->ring_size * sizeof(DirectRead));
	if (reader->direct)
		reader->file = direct_open(reader->store->index);
	reader->direct = reader->file != NULL;
	if (reader->direct)
	{
		char *memory =
			palloc((Size) reader->ring_size * BLCKSZ + DIRECT_ALIGNMENT);

		memory += -(uintptr_t) memory % DIRECT_ALIGNMENT;
		for (int i = 0; i < reader->ring_size; i++)
			reader->ring[i].page = memory + (Size) i * BLCKSZ;
	}
	MemoryContextSwitchTo(caller);
}

static bool
is_absent(const Reader *reader, BlockNumber block)
{
	return ring_find(reader, block) < 0 &&
		   !block_is_in_shared_buffers(reader->store->index, block);
}

/* The shared note of a node's buffer, or NULL.  It is only ever a guess. */
static inline volatile Buffer *
last_buffer(const Reader *reader, NodeId id)
{
	if (id >= reader->codes->noted_limit)
		return NULL;
	return &reader->codes->last_buffers[id / reader->store->layout.page_nodes];
}

/* What that note says, or InvalidBuffer. */
static inline Buffer
guess_buffer(const Reader *reader, NodeId id)
{
	volatile Buffer *note = last_buffer(reader, id);

	return note ? *note : InvalidBuffer;
}

/* Should the caller fetch a beam before it reads this node? */
bool
reader_would_wait(Reader *reader, NodeId id)
{
	BlockNumber block;
	Buffer buffer;

	if (!reader->direct && !reader->cold)
		return false;
	block = layout_node_block(&reader->store->layout, id);
	buffer = guess_buffer(reader, id);

	/* The tag is read without a lock: a wrong guess only forgoes a beam. */
	if (buffer != InvalidBuffer && buffer_peek_block(buffer) == block)
		return false;
	return is_absent(reader, block);
}

/*
 * Starts to fetch the first beam_width absent pages that hold these nodes, of
 * which the first is about to be read.
 */
void
reader_fetch(Reader *reader, const NodeId *ids, int count)
{
	static uint32 fetches;
	const Layout *layout = &reader->store->layout;
	BlockNumber admitted = InvalidBlockNumber;
	DirectRead *reads[MAX_BATCH];
	int width = reader->beam_width;
	int batch = 0;
	int started;

	if (reader->ring_size == 0)
		ring_create(reader);
	if (reader->direct && ++fetches % ADMISSION_INTERVAL == 0)
	{
		admitted = layout_node_block(layout, ids[0]);
		width--;
	}
	for (int i = 0; i < count && batch < width; i++)
	{
		BlockNumber block = layout_node_block(layout, ids[i]);
		DirectRead *read = &reader->ring[reader->ring_next];

		if (block == admitted || !is_absent(reader, block))
			continue;
		direct_wait(read);
		read->block = block;
		reads[batch++] = read;
		reader->ring_used = Max(reader->ring_used, reader->ring_next + 1);
		reader->ring_next = (reader->ring_next + 1) % reader->ring_size;
		if (!reader->direct)
			(void) PrefetchBuffer(reader->store->index, MAIN_FORKNUM, block);
	}
	if (!reader->direct || batch == 0)
		return;

	/*
	 * The disk sees none of a batch until the kernel has prepared it all, so
	 * the page that we need now goes ahead.
	 */
	started = direct_submit(reader->file, reads, 1);
	started += direct_submit(reader->file, reads + 1, batch - 1);
	reader->direct_reads += started;
	if (reader->store->totals != NULL)
		reader->store->totals->direct_reads += started;
	reader->direct = started > 0;
}

/* A copy that fails its check may just be torn; shared buffers will tell. */
static bool
read_from_ring(const Reader *reader, NodeId id, DiskNode *node)
{
	const Layout *layout = &reader->store->layout;
	int place = ring_find(reader, layout_node_block(layout, id));
	DirectRead *read;

	if (place < 0)
		return false;
	read = &reader->ring[place];
	direct_wait(read);
	if (read->state == DIRECT_ARRIVED)
		read->state = compat_page_is_verified(read->page, read->block) &&
							  check_page(read->page, read->block) == NULL &&
							  page_trailer(read->page)->kind == PAGE_NODES
						  ? DIRECT_CHECKED
						  : DIRECT_FAILED;
	if (read->state != DIRECT_CHECKED)
		return false;
	compat_test_for_old_snapshot(reader->store->snapshot, reader->store->index,
								 read->page);
	memcpy(node, page_node(read->page, layout, id), layout->node_size);
	return check_node(node, layout, id) == NULL;
}

/* Prepares for reader_expect(), which would wait for the note. */
void
reader_foresee(const Reader *reader, NodeId id)
{
	__builtin_prefetch((const Buffer *) last_buffer(reader, id));
}

/* Starts loading a node into the CPU's cache, from where it probably is. */
void
reader_expect(const Reader *reader, NodeId id)
{
	const Layout *layout = &reader->store->layout;
	Buffer buffer = guess_buffer(reader, id);

	if (buffer == InvalidBuffer)
		return;
	buffer_prefetch_header(buffer);
	node_prefetch(page_node(BufferGetPage(buffer), layout, id), layout);
}

/*
 * Reads from a page that has passed its check before.  Cache misses in the
 * buffer table and on the page's ends would be a search's largest cost.
 */
static bool
read_again(const Store *store, Buffer buffer, NodeId id, DiskNode *node)
{
	const Layout *layout = &store->layout;

	if (!store_pin_again(store, layout_node_block(layout, id), buffer))
		return false;
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	compat_test_for_old_snapshot(store->snapshot, store->index,
								 BufferGetPage(buffer));
	memcpy(node, page_node(BufferGetPage(buffer), layout, id),
		   layout->node_size);
	UnlockReleaseBuffer(buffer);
	return check_node(node, layout, id) == NULL;
}

/* Like store_read_node(), for a node below the store's limit. */
bool
reader_read(Reader *reader, NodeId id, DiskNode *node)
{
	const Store *store = reader->store;
	volatile Buffer *note = last_buffer(reader, id);
	int64 misses = pgBufferUsage.shared_blks_read;
	Buffer buffer;

	if (store->totals != NULL)
		store->totals->nodes_read++;
	if ((reader->direct && read_from_ring(reader, id, node)) ||
		(note != NULL && read_again(store, *note, id, node)))
		return true;

	buffer = ReadBuffer(store->index, layout_node_block(&store->layout, id));
	reader->cold |= pgBufferUsage.shared_blks_read != misses;
	if (!store_take_node(store, buffer, id, node))
		return false;
	if (note != NULL)
		*note = buffer;
	return true;
}
