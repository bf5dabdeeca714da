/*
 * store.c
 *	  An open index, and the gateway through which its pages are read.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "pgstat.h"
#include "storage/lmgr.h"
#include "utils/memutils.h"

#include "backend/internals.h"
#include "compat.h"
#include "quantize/quantizer.h"
#include "storage/format_old.h"
#include "storage/page_check.h"
#include "storage/store.h"

/* What rd_amcache holds.  The relcache may free it, so callers get copies. */
typedef struct Remembered
{
	uint64 build_id;
	uint32 calibrations; /* of the metapage, when this was read; 0 if never */
	Calibration calibration;
	float centre[FLEXIBLE_ARRAY_MEMBER]; /* and then the origin */
} Remembered;

void
store_corrupt(Relation index, BlockNumber block, const char *problem)
{
	ereport(ERROR, errcode(ERRCODE_INDEX_CORRUPTED),
			errmsg("index \"%s\" is corrupted at block %u",
				   RelationGetRelationName(index), block),
			errdetail_internal("%s", problem), errhint("Please REINDEX it."));
	pg_unreachable();
}

void
store_refuse_rows(Relation index)
{
	ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
			errmsg("index \"%s\" cannot hold more than %d rows",
				   RelationGetRelationName(index), MAX_NODES),
			errhint("Partition the table."));
	pg_unreachable();
}

/*
 * Pins a block without the buffer table, if it is still in the shared buffer
 * where it was last seen.  ReadRecentBuffer() neither ages nor counts that.
 */
bool
store_pin_again(const Store *store, BlockNumber block, Buffer buffer)
{
	if (buffer == InvalidBuffer || !buffer_peek_is_settled(buffer) ||
		!ReadRecentBuffer(RelationLocator(store->index), MAIN_FORKNUM, block,
						  buffer))
		return false;
	pgstat_count_buffer_read(store->index);
	pgstat_count_buffer_hit(store->index);
	return true;
}

/* Returns the metapage, checked and locked in "mode". */
Buffer
store_read_meta(Relation index, int mode)
{
	Buffer buffer = ReadBuffer(index, META_BLOCK);
	Page page = BufferGetPage(buffer);
	const Meta *meta = page_meta(page);
	const char *problem;

	LockBuffer(buffer, mode);
	if (meta->magic == FORMAT_MAGIC && !meta_page_is_readable(page))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("index \"%s\" has unknown format version %u",
					   RelationGetRelationName(index), meta->version),
				errdetail("This release of ooddiskann reads versions 1 to %d.",
						  FORMAT_VERSION),
				errhint("REINDEX it, or install the release that built it."));

	problem = check_page(page, META_BLOCK);
	if (problem == NULL && page_trailer(page)->kind != PAGE_META)
		problem = "The page is not a metapage.";
	if (problem != NULL)
		store_corrupt(index, META_BLOCK, problem);
	return buffer;
}

static Remembered *
remembered(const Store *store)
{
	Remembered *known = store->index->rd_amcache;

	return known && known->build_id == store->meta.build_id ? known : NULL;
}

static void
remember(const Store *store)
{
	Relation index = store->index;
	Size size = 2 * store->meta.centre.size;
	Remembered *known = MemoryContextAlloc(
		index->rd_indexcxt, offsetof(Remembered, centre) + size);

	known->build_id = store->meta.build_id;
	known->calibrations = 0;
	memcpy(known->centre, store->frame.centre, size);
	if (index->rd_amcache)
		pfree(index->rd_amcache);
	index->rd_amcache = known;
}

/* Takes "meta", which may be its own, as the state.  It reads no page. */
void
store_adopt(Store *store, const Meta *meta)
{
	Frame old = store->frame;

	if (meta != &store->meta)
		store->meta = *meta;
	store->layout = meta_layout(&store->meta);
	store->frame = frame_make(meta, old.centre);
	store->frame.origin = old.origin;
	store->frame.provisional = old.provisional;
	store->data_pages = layout_data_pages(&store->layout, meta->nblocks);
	store->node_limit = store->data_pages * store->layout.page_nodes;
}

/* Returns the file's length in blocks, at least what the metapage says. */
BlockNumber
store_check_length(const Store *store)
{
	BlockNumber length = RelationGetNumberOfBlocks(store->index);

	if (length < store->meta.nblocks)
		store_corrupt(store->index, length, "The index's file ends too soon.");
	return length;
}

static void
read_centre(Store *store)
{
	const Blob *blob = &store->meta.centre;
	float *centre =
		MemoryContextAlloc(GetMemoryChunkContext(store), 2 * blob->size);

	store->frame.centre = centre;
	store->frame.origin = centre + store->meta.shape.width;
	store->frame.provisional = store->meta.provisional_centre;
	if (store->frame.provisional)
	{
		memset(centre, 0, 2 * blob->size);
		return;
	}
	if (remembered(store))
	{
		memcpy(centre, remembered(store)->centre, 2 * blob->size);
		return;
	}
	store_check_length(store);
	store_read_blob(store, blob, 0, blob->size, centre);
	frame_find_origin(&store->frame, centre + store->meta.shape.width);
	remember(store);
}

/* Takes what a metapage holds; false if the calibration is elsewhere. */
static bool
adopt_page(Store *store, Page page)
{
	store_adopt(store, meta_page_read(page, &store->meta));
	store->backlog.count = 0;
	if (meta_page_is_old(page))
	{
		old_meta_page_backlog(page, &store->backlog);
		old_meta_page_calibration(page, &store->calibration);
		return true;
	}
	if (store->meta.calibration_block == META_BLOCK)
		memset(&store->calibration, 0, sizeof(Calibration));
	return store->meta.calibration_block == META_BLOCK;
}

/* Returns NULL, or what is wrong with its page. */
static const char *
read_calibration(Store *store)
{
	BlockNumber block = store->meta.calibration_block;
	Remembered *known = remembered(store);
	const char *problem;
	Buffer buffer;
	Page page;

	if (known != NULL && known->calibrations == store->meta.calibrations)
	{
		store->calibration = known->calibration;
		return NULL;
	}

	buffer = ReadBuffer(store->index, block);
	page = BufferGetPage(buffer);
	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	problem = check_page(page, block);
	if (problem == NULL && page_trailer(page)->kind != PAGE_CALIBRATION)
		problem = "The page is of the wrong kind.";
	memcpy(&store->calibration, PageGetContents(page), sizeof(Calibration));
	UnlockReleaseBuffer(buffer);

	known = remembered(store);
	if (known != NULL && problem == NULL)
	{
		known->calibrations = store->meta.calibrations;
		known->calibration = store->calibration;
	}
	return problem;
}

/*
 * Hold the metapage, so that both are of one moment.  Whoever changes this
 * page, replay included, has locked that one first, so this never waits long.
 */
static void
read_backlog(Store *store)
{
	const Meta *meta = &store->meta;
	uint32 paged = backlog_paged(meta->backlog_count);
	Buffer buffer;

	store->backlog.count = meta->backlog_count;
	memcpy(store->backlog.ids + paged, meta->backlog_tail,
		   (meta->backlog_count - paged) * sizeof(NodeId));
	if (paged == 0)
		return;
	buffer = store_read_page(store, meta->backlog_block, PAGE_BACKLOG,
							 BUFFER_LOCK_SHARE);
	memcpy(store->backlog.ids, page_backlog(BufferGetPage(buffer)),
		   paged * sizeof(NodeId));
	UnlockReleaseBuffer(buffer);
}

static void
read_state(Store *store, bool with_backlog)
{
	Buffer buffer = store_read_meta(store->index, BUFFER_LOCK_SHARE);
	bool has_calibration = adopt_page(store, BufferGetPage(buffer));
	const char *problem;

	if (with_backlog && store->backlog.count < store->meta.backlog_count)
		read_backlog(store);
	UnlockReleaseBuffer(buffer);

	if (store->meta.centre.size > 0 &&
		(store->frame.centre == NULL ||
		 (store->frame.provisional && !store->meta.provisional_centre)))
		read_centre(store);
	problem = has_calibration ? NULL : read_calibration(store);
	if (problem != NULL)
		store_corrupt(store->index, store->meta.calibration_block, problem);
}

void
store_refresh(Store *store)
{
	read_state(store, true);
}

static Store *
init_store(Store *store, Relation index)
{
	memset(store, 0, offsetof(Store, calibration));
	store->index = index;
	return store;
}

/* The store holds no pin or lock, and goes with the current memory context. */
Store *
store_open(Relation index)
{
	Store *store = init_store(palloc(sizeof(Store)), index);

	read_state(store, true);
	return store;
}

/* Likewise, but its copy of the backlog may be empty until it is refreshed. */
Store *
store_open_for_insert(Relation index)
{
	Store *store = init_store(palloc(sizeof(Store)), index);

	read_state(store, false);
	return store;
}

/*
 * Fills in only the metapage and the calibration.  If they cannot be used, it
 * returns false and raises no error.
 */
bool
store_peek(Store *store, Relation index)
{
	Buffer buffer = ReadBuffer(index, META_BLOCK);
	Page page = BufferGetPage(buffer);
	bool sound;
	bool whole;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	sound = check_page(page, META_BLOCK) == NULL &&
			page_trailer(page)->kind == PAGE_META;
	whole = sound && adopt_page(init_store(store, index), page);
	UnlockReleaseBuffer(buffer);
	return whole || (sound && read_calibration(store) == NULL);
}

/* Returns false if a page does not carry "stamp". */
static bool
read_stamped_blob(const Store *store, const Blob *blob, uint64 offset,
				  Size size, char *bytes, uint32 stamp)
{
	bool stamped = true;

	Assert(offset + size <= blob->size);
	while (size > 0)
	{
		uint32 data_page = blob->first_page + offset / PAGE_CAPACITY;
		Size start = offset % PAGE_CAPACITY;
		Size part = Min(size, PAGE_CAPACITY - start);
		Buffer buffer;

		CHECK_FOR_INTERRUPTS();
		buffer = store_read_page(store,
								 layout_data_block(&store->layout, data_page),
								 PAGE_BLOB, BUFFER_LOCK_SHARE);
		stamped &= page_trailer(BufferGetPage(buffer))->stamp == stamp;
		memcpy(bytes, PageGetContents(BufferGetPage(buffer)) + start, part);
		UnlockReleaseBuffer(buffer);
		bytes += part;
		offset += part;
		size -= part;
	}
	return stamped;
}

/* Reads part of a blob that is not a quantizer. */
void
store_read_blob(const Store *store, const Blob *blob, uint64 offset, Size size,
				void *bytes)
{
	(void) read_stamped_blob(store, blob, offset, size, bytes, 0);
}

/* Returns some of the sample's kept queries, placed. */
float *
store_read_queries(const Store *store, uint32 first, uint32 count)
{
	Size width = store->meta.shape.width;
	Size size = width * sizeof(float);
	float *queries =
		MemoryContextAllocHuge(CurrentMemoryContext, count * size);

	store_read_blob(store, &store->meta.sample, first * size, count * size,
					queries);
	for (Size i = 0; i < count; i++)
		(void) frame_place_query(&store->frame, queries + i * width,
								 queries + i * width);
	return queries;
}

/*
 * Returns a copy of the Quantizer of this generation or the one before, or
 * NULL if a later training has overwritten it since the store was refreshed.
 */
void *
store_model(const Store *store, uint32 generation)
{
	const Meta *meta = &store->meta;
	const Blob *blob =
		generation == meta->generation ? &meta->model : &meta->old_model;
	void *model = palloc(blob->size);

	if (!read_stamped_blob(store, blob, 0, blob->size, model, generation))
	{
		pfree(model);
		return NULL;
	}
	if (!quantizer_is_sound(model, blob->size, meta->shape.width,
							meta->shape.chunks, meta_has_bare_codes(meta)))
		store_corrupt(store->index,
					  layout_data_block(&store->layout, blob->first_page),
					  "The quantizer is not valid.");
	return model;
}

/*
 * The locks are tuple locks on the metapage, which has no tuples.  Page locks
 * would not do: while holding one, a backend may take no other lock.
 */
static ItemPointer
lock_address(ItemPointer address, StoreLock lock)
{
	ItemPointerSet(address, META_BLOCK, lock);
	return address;
}

void
store_lock(Relation index, StoreLock lock, LOCKMODE mode)
{
	ItemPointerData address;

	LockTuple(index, lock_address(&address, lock), mode);
}

static LOCKTAG
lock_tag(Relation index, BlockNumber block, OffsetNumber offset)
{
	LOCKTAG tag;

	SET_LOCKTAG_TUPLE(tag, index->rd_lockInfo.lockRelId.dbId,
					  index->rd_lockInfo.lockRelId.relId, block, offset);
	return tag;
}

static bool
try_lock(Relation index, BlockNumber block, OffsetNumber offset, LOCKMODE mode)
{
	LOCKTAG tag = lock_tag(index, block, offset);

	return LockAcquire(&tag, mode, false, true) != LOCKACQUIRE_NOT_AVAIL;
}

bool
store_try_lock(Relation index, StoreLock lock, LOCKMODE mode)
{
	return try_lock(index, META_BLOCK, lock, mode);
}

/* Does anyone wait for a lock that we hold exclusively? */
bool
store_lock_is_wanted(Relation index, StoreLock lock)
{
	LOCKTAG tag = lock_tag(index, META_BLOCK, lock);

	return LockHasWaiters(&tag, ExclusiveLock, false);
}

/* Keeps others from linking a pending node too; false if one is doing so. */
bool
store_claim_node(Relation index, NodeId id)
{
	return try_lock(index, id + 1, FirstOffsetNumber, ExclusiveLock);
}

void
store_release_node(Relation index, NodeId id)
{
	ItemPointerData address;

	ItemPointerSet(&address, id + 1, FirstOffsetNumber);
	UnlockTuple(index, &address, ExclusiveLock);
}

void
store_unlock(Relation index, StoreLock lock, LOCKMODE mode)
{
	ItemPointerData address;

	UnlockTuple(index, lock_address(&address, lock), mode);
}

static Buffer
pin_block(const Store *store, BlockNumber block)
{
	if (block == META_BLOCK || block >= store->meta.nblocks)
		store_corrupt(store->index, block,
					  "A link leads past the end of the index.");
	return ReadBufferExtended(store->index, MAIN_FORKNUM, block, RBM_NORMAL,
							  store->strategy);
}

/* Locks a pinned page, checks it and returns its kind. */
static PageKind
lock_checked(const Store *store, Buffer buffer, BlockNumber block, int mode)
{
	const char *problem;

	LockBuffer(buffer, mode);
	problem = check_page(BufferGetPage(buffer), block);
	if (problem != NULL)
		store_corrupt(store->index, block, problem);
	compat_test_for_old_snapshot(store->snapshot, store->index,
								 BufferGetPage(buffer));
	return page_trailer(BufferGetPage(buffer))->kind;
}

/* Returns a page of the given kind, checked and locked in "mode". */
Buffer
store_read_page(const Store *store, BlockNumber block, PageKind kind, int mode)
{
	Buffer buffer = pin_block(store, block);

	if (lock_checked(store, buffer, block, mode) != kind)
		store_corrupt(store->index, block, "The page is of the wrong kind.");
	return buffer;
}

DiskNode *
store_checked_node(const Store *store, Page page, NodeId id)
{
	DiskNode *node = page_node(page, &store->layout, id);
	const char *problem = check_node(node, &store->layout, id);

	if (problem != NULL)
		store_corrupt(store->index, layout_node_block(&store->layout, id),
					  problem);
	return node;
}

/* Copies a data page and checks all its nodes; false if it holds none. */
bool
store_copy_nodes(const Store *store, uint32 data_page, Page copy)
{
	BlockNumber block = layout_data_block(&store->layout, data_page);
	uint32 count = store->layout.page_nodes;
	Buffer buffer;
	bool found;

	CHECK_FOR_INTERRUPTS();
	buffer = pin_block(store, block);
	found =
		lock_checked(store, buffer, block, BUFFER_LOCK_SHARE) == PAGE_NODES;
	memcpy(copy, BufferGetPage(buffer), BLCKSZ);
	UnlockReleaseBuffer(buffer);
	for (uint32 slot = 0; found && slot < count; slot++)
		(void) store_checked_node(store, copy, data_page * count + slot);
	return found;
}

/* Like store_read_node(), from the node's page, whose pin it takes over. */
bool
store_take_node(const Store *store, Buffer buffer, NodeId id, DiskNode *node)
{
	const Layout *layout = &store->layout;
	BlockNumber block = layout_node_block(layout, id);
	const char *problem;
	bool found;

	node_prefetch(page_node(BufferGetPage(buffer), layout, id), layout);
	found =
		lock_checked(store, buffer, block, BUFFER_LOCK_SHARE) == PAGE_NODES;
	memcpy(node, page_node(BufferGetPage(buffer), layout, id),
		   layout->node_size);
	UnlockReleaseBuffer(buffer);

	problem = found ? check_node(node, layout, id) : NULL;
	if (problem != NULL)
		store_corrupt(store->index, block, problem);
	return found;
}

/* Copies a node; false if its number is unused or was when we last looked. */
bool
store_read_node(const Store *store, NodeId id, DiskNode *node)
{
	return id < store->node_limit &&
		   store_take_node(
			   store, pin_block(store, layout_node_block(&store->layout, id)),
			   id, node);
}

/*
 * Copies the node that a list leads to, which must exist but may be newer than
 * the store.  Hold no buffer lock.
 */
void
store_follow(Store *store, NodeId id, DiskNode *node)
{
	CHECK_FOR_INTERRUPTS();
	if (id >= store->node_limit)
	{
		Buffer buffer = store_read_meta(store->index, BUFFER_LOCK_SHARE);
		/* Only the size: the caller's codes belong to the older state. */
		store->meta.nblocks = page_meta(BufferGetPage(buffer))->nblocks;
		UnlockReleaseBuffer(buffer);
		store_adopt(store, &store->meta);
	}
	if (!store_read_node(store, id, node))
		store_corrupt(store->index, layout_node_block(&store->layout, id),
					  "A list leads to a node that does not exist.");
}
