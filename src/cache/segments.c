/*
 * segments.c
 *	  Dynamic shared memory that belongs to an index and outlives backends.
 *
 * Backends keep their mappings between queries, because page faults would cost
 * more than a search, and pin a segment while they use it.
 */
#include "postgres.h"

#include <sys/stat.h>

#include "access/xact.h"
#include "utils/memutils.h"

#include "backend/shared_memory.h"
#include "cache/huge_pages.h"
#include "cache/registry.h"

/* How long to leave the system alone after it has refused memory. */
#define RETRY_USECS (10 * USECS_PER_SEC)

/* A segment that this backend has mapped. */
typedef struct Mapping
{
	dlist_node link;
	SegmentKey key;
	dsm_segment *segment;
	char *view; /* the address by which to read it */
	Slot *slot;
	int pins;
} Mapping;

static dlist_head mappings = DLIST_STATIC_INIT(mappings);
static uint32 retirements_seen;
static bool swept;
static TimestampTz refused_at;
static Size refused_size;

/* Might this backend have made a segment? */
bool
segments_in_use(void)
{
	return registry != NULL;
}

/* The tranche for locks inside segments. */
int
segments_tranche(void)
{
	return registry->tranche;
}

static SegmentKey
key_of(const Store *store, SegmentKind kind)
{
	return (SegmentKey) {
		.build_id = store->meta.build_id,
		.locator = RelationLocator(store->index),
		.kind = kind,
		.generation = kind == SEGMENT_CODES ? store->meta.generation : 0};
}

/* Retires the segments of every file that passes the test. */
void
segments_retire(FileTest matches, const void *arg)
{
	if (!registry_attach())
		return;
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	for (int i = 0; i < REGISTRY_SLOTS; i++)
		if (registry->slots[i].kilobytes > 0 &&
			matches(&registry->slots[i].key.locator, arg))
			registry_retire(&registry->slots[i]);
	LWLockRelease(&registry->lock);
}

static bool
is_same_file(const RelFileLocator *file, const void *other)
{
	return RelFileLocatorEquals(*file, *(const RelFileLocator *) other);
}

void
segments_retire_file(RelFileLocator file)
{
	segments_retire(is_same_file, &file);
}

/* A dropped relation's file is emptied at once and unlinked later. */
static bool
is_orphaned(const RelFileLocator *file, const void *unused)
{
	char *path = compat_relation_path(*file, -1);
	struct stat status;
	bool gone =
		stat(path, &status) == 0 ? status.st_size == 0 : errno == ENOENT;

	pfree(path);
	return gone;
}

void
segments_unmap_retired(void)
{
	dlist_mutable_iter iter;

	if (registry == NULL ||
		retirements_seen == pg_atomic_read_u32(&registry->retirements))
		return;
	retirements_seen = pg_atomic_read_u32(&registry->retirements);
	dlist_foreach_modify (iter, &mappings)
	{
		Mapping *mapping = dlist_container(Mapping, link, iter.cur);

		if (!(pg_atomic_read_u32(&header_of(mapping->segment)->pins) &
			  RETIRED))
			continue;
		if (mapping->pins > 0)
		{
			retirements_seen--; /* look again next time */
			continue;
		}
		dlist_delete(&mapping->link);
		dsm_detach(mapping->segment);
		pfree(mapping);
	}
}

/*
 * Retires the segments whose files went without our noticing: by WAL replay,
 * or in a backend that had not loaded this library.
 */
void
segments_sweep(void)
{
	segments_retire(is_orphaned, NULL);
	swept = true;
	segments_unmap_retired();
}

static void
unpin(void *arg)
{
	Mapping *mapping = arg;

	mapping->pins--;
	if (pg_atomic_sub_fetch_u32(&header_of(mapping->segment)->pins, 1) ==
		RETIRED)
		registry_release_pages(mapping->segment);
}

static void *
pin(Mapping *mapping)
{
	MemoryContextCallback *callback = palloc(sizeof(MemoryContextCallback));
	uint64 now = GetCurrentTimestamp();

	mapping->pins++;
	if (pg_atomic_fetch_add_u32(&header_of(mapping->segment)->pins, 1) &
		RETIRED)
	{
		unpin(mapping);
		return NULL;
	}
	*callback = (MemoryContextCallback) {.func = unpin, .arg = mapping};
	MemoryContextRegisterResetCallback(CurrentMemoryContext, callback);

	/* Seldom enough that backends do not fight over the cache line. */
	if (now > pg_atomic_read_u64(&mapping->slot->last_used) + IDLE_USECS / 8)
		pg_atomic_write_u64(&mapping->slot->last_used, now);
	return mapping->view + PG_CACHE_LINE_SIZE;
}

static Mapping *
keep_mapping(dsm_segment *segment, Slot *slot)
{
	Mapping *mapping = MemoryContextAlloc(TopMemoryContext, sizeof(Mapping));

	*mapping = (Mapping) {.key = slot->key, .segment = segment, .slot = slot};
	on_dsm_detach(segment, registry_drop_hold, 0);
	pg_atomic_fetch_add_u32(&header_of(segment)->holders, 1);
	mapping->view = huge_pages_view(segment);
	dsm_pin_mapping(segment);
	dlist_push_head(&mappings, &mapping->link);
	return mapping;
}

static Mapping *
find_mapping(const SegmentKey *key)
{
	Mapping *mapping = NULL;
	dlist_iter iter;
	Slot *slot;

	dlist_foreach (iter, &mappings)
	{
		Mapping *known = dlist_container(Mapping, link, iter.cur);

		if (registry_same_key(&known->key, key) &&
			!(pg_atomic_read_u32(&header_of(known->segment)->pins) & RETIRED))
			return known;
	}

	LWLockAcquire(&registry->lock, LW_SHARED);
	slot = registry_find(key);
	if (slot != NULL && registry_same_key(&slot->key, key))
		mapping = keep_mapping(dsm_attach(slot->handle), slot);
	LWLockRelease(&registry->lock);
	return mapping;
}

/*
 * Returns the contents of an index's segment, or NULL if it has none.  They
 * stay valid until the current memory context is reset.
 */
void *
segment_pin(const Store *store, SegmentKind kind)
{
	SegmentKey key = key_of(store, kind);
	Mapping *mapping;

	/* Its file's name could also be that of a permanent relation. */
	if (RelationUsesLocalBuffers(store->index) || !registry_attach())
		return NULL;
	if (!swept)
		segments_sweep();
	registry_trim();

	mapping = find_mapping(&key);
	return mapping ? pin(mapping) : NULL;
}

static uint64
kilobytes_of(Size size)
{
	return (size + PG_CACHE_LINE_SIZE + 1023) / 1024;
}

static void
report_refusal(const Store *store, Size size)
{
	refused_at = GetCurrentTimestamp();
	refused_size = size;
	ereport(LOG, errcode(ERRCODE_OUT_OF_MEMORY),
			errmsg("could not get %llu kB of shared memory for index \"%s\"",
				   (unsigned long long) kilobytes_of(size),
				   RelationGetRelationName(store->index)),
			errdetail("Searches give the same answers without it, but slower. "
					  "Part of /dev/shm is left to parallel queries."),
			errhint("Enlarge /dev/shm; in Docker, use --shm-size."));
}

/* Is segment_create() worth preparing for?  This may evict idle caches. */
bool
segment_is_affordable(const Store *store, SegmentKind kind, Size size)
{
	SegmentKey key = key_of(store, kind);
	uint64 kilobytes = kilobytes_of(size);
	Slot *slot;
	bool refused;

	if (RelationUsesLocalBuffers(store->index) ||
		(segment_is_cache(kind) &&
		 kilobytes > (uint64) ooddiskann_cache_size) ||
		(size >= refused_size &&
		 GetCurrentStatementStartTimestamp() < refused_at + RETRY_USECS) ||
		!registry_attach())
		return false;

	/* Only trying tells whether min_dynamic_shared_memory has room. */
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	slot = registry_make_room(&key, kilobytes);
	refused = slot != NULL &&
			  kilobytes > (uint64) min_dynamic_shared_memory * 1024 &&
			  !registry_spare_memory(slot, kilobytes);
	LWLockRelease(&registry->lock);

	if (refused)
		report_refusal(store, size);
	return slot != NULL && !refused;
}

static void
create_and_register(const Store *store, SegmentKind kind, Size size,
					SegmentInit init, void *arg)
{
	SegmentKey key = key_of(store, kind);
	dsm_segment *segment = try_dsm_create(size + PG_CACHE_LINE_SIZE);
	Slot *slot;
	bool refused;

	if (segment == NULL)
	{
		report_refusal(store, size);
		return;
	}
	huge_pages_request(huge_pages_view(segment),
					   dsm_segment_map_length(segment), 0, 1);
	pg_atomic_init_u32(&header_of(segment)->pins, 0);
	pg_atomic_init_u32(&header_of(segment)->holders, 1);
	init((char *) header_of(segment) + PG_CACHE_LINE_SIZE, arg);

	/* Others may have taken memory since we looked. */
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	slot = registry_make_room(&key, kilobytes_of(size));
	refused = slot != NULL && !segment_is_in_main_region(segment) &&
			  !registry_spare_memory(slot, 0);
	if (slot != NULL && !refused)
	{
		if (slot->kilobytes > 0)
			registry_retire(slot);
		pg_atomic_fetch_add_u32(&registry->existing, 1);
		slot->key = key;
		slot->handle = dsm_segment_handle(segment);
		keep_mapping(segment, slot);
		dsm_pin_segment(segment);
		slot->kilobytes = kilobytes_of(size);
		pg_atomic_write_u64(&slot->last_used, GetCurrentTimestamp());
		if (segment_is_cache(kind))
			pg_atomic_fetch_add_u64(&registry->cache_kilobytes,
									slot->kilobytes);
	}
	LWLockRelease(&registry->lock);
	if (slot == NULL || refused)
		dsm_detach(segment);
	if (refused)
		report_refusal(store, size);
}

/*
 * Creates an index's segment, in place of any smaller one, if there is room
 * and no other backend was first.  Then returns what segment_pin() does.
 */
void *
segment_create(const Store *store, SegmentKind kind, Size size,
			   SegmentInit init, void *arg)
{
	segments_sweep();
	store_lock(store->index, LOCK_SEGMENTS, ExclusiveLock);
	if (segment_is_affordable(store, kind, size))
		create_and_register(store, kind, size, init, arg);
	store_unlock(store->index, LOCK_SEGMENTS, ExclusiveLock);
	return segment_pin(store, kind);
}

/* The bytes of an index's segment, or 0. */
Size
segment_size(const Store *store, SegmentKind kind)
{
	SegmentKey key = key_of(store, kind);
	Size size = 0;
	Slot *slot;

	if (!registry_attach())
		return 0;
	LWLockAcquire(&registry->lock, LW_SHARED);
	slot = registry_find(&key);
	if (slot != NULL && registry_same_key(&slot->key, &key))
		size = (Size) slot->kilobytes * 1024;
	LWLockRelease(&registry->lock);
	return size;
}
