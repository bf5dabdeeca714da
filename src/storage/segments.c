/*
 * segments.c
 *	  Dynamic shared memory that belongs to an index and outlives backends.
 *
 * A small registry in the main segment's spare room names each segment by its
 * index's file.  Backends keep their mappings between queries, because page
 * faults would cost more than a search, and pin a segment while they use it.
 *
 * A segment is retired when it leaves the registry.  Idle backends may map it
 * for a long time yet, so whoever drops the last pin gives its pages back.
 */
#include "postgres.h"

#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "access/xact.h"
#include "miscadmin.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "storage/attempt.h"
#include "storage/segments.h"

#define REGISTRY_SLOTS 192

/* A cache that was used this recently is not evicted for another. */
#define IDLE_USECS (2 * USECS_PER_SEC)

/* How long to leave the system alone after it has refused memory. */
#define RETRY_USECS (10 * USECS_PER_SEC)

#define RETIRED ((uint32) 1 << 31)

typedef struct SegmentKey
{
	uint64 build_id;
	RelFileLocator locator;
	uint16 kind;
	uint16 generation;
} SegmentKey;

typedef struct Slot
{
	SegmentKey key;
	dsm_handle handle;
	uint32 kilobytes; /* 0 in an empty slot */
	pg_atomic_uint64 last_used;
} Slot;

typedef struct Registry
{
	LWLock lock; /* guards the slots, except last_used */
	int tranche;
	pg_atomic_uint32 retirements;
	pg_atomic_uint32 existing; /* segments, with the retired that are mapped */
	pg_atomic_uint64 cache_kilobytes;
	Slot slots[REGISTRY_SLOTS];
} Registry;

/* The start of a segment; its contents follow on the next cache line. */
typedef struct SegmentHeader
{
	pg_atomic_uint32 pins;	  /* and the RETIRED bit */
	pg_atomic_uint32 holders; /* the backends that map it, and the registry */
} SegmentHeader;

/* A segment that this backend has mapped. */
typedef struct Mapping
{
	dlist_node link;
	SegmentKey key;
	dsm_segment *segment;
	Slot *slot;
	int pins;
} Mapping;

int ooddiskann_cache_size;

static Registry *registry;
static dlist_head mappings = DLIST_STATIC_INIT(mappings);
static uint32 retirements_seen;
static bool swept;
static TimestampTz refused_at;
static Size refused_size;

static void
init_registry(Registry *shared)
{
	memset(shared, 0, sizeof(Registry));
	shared->tranche = LWLockNewTrancheId();
	LWLockInitialize(&shared->lock, shared->tranche);
	pg_atomic_init_u32(&shared->retirements, 0);
	pg_atomic_init_u32(&shared->existing, 0);
	pg_atomic_init_u64(&shared->cache_kilobytes, 0);
	for (int i = 0; i < REGISTRY_SLOTS; i++)
		pg_atomic_init_u64(&shared->slots[i].last_used, 0);
}

/*
 * Returns false if the lock table has taken the spare room.  There are then no
 * segments until the server restarts.
 */
static bool
attach_registry(void)
{
	static bool tried;
	Registry **anchor;
	bool found;

	if (tried)
		return registry != NULL;
	tried = true;

	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	anchor = ShmemInitStruct("ooddiskann segments 1", sizeof(void *), &found);
	if (!found)
	{
		*anchor = ShmemAllocNoError(sizeof(Registry));
		if (*anchor != NULL)
			init_registry(*anchor);
	}
	registry = *anchor;
	LWLockRelease(AddinShmemInitLock);

	if (registry != NULL)
		LWLockRegisterTranche(registry->tranche, "ooddiskann");
	else if (!found)
		ereport(
			LOG, errcode(ERRCODE_OUT_OF_MEMORY),
			errmsg(
				"ooddiskann has no shared memory in which to list its caches"),
			errdetail(
				"Searches give the same answers without them, but slower."),
			errhint(
				"Raise max_locks_per_transaction and restart the server."));
	return registry != NULL;
}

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

static bool
same_file(const SegmentKey *a, const SegmentKey *b)
{
	return a->kind == b->kind && RelFileLocatorEquals(a->locator, b->locator);
}

static bool
same_key(const SegmentKey *a, const SegmentKey *b)
{
	return same_file(a, b) && a->build_id == b->build_id &&
		   a->generation == b->generation;
}

/* The slot for a key's file and kind, whatever its build.  Hold the lock. */
static Slot *
find_slot(const SegmentKey *key)
{
	for (int i = 0; i < REGISTRY_SLOTS; i++)
		if (registry->slots[i].kilobytes > 0 &&
			same_file(&registry->slots[i].key, key))
			return &registry->slots[i];
	return NULL;
}

static SegmentHeader *
header_of(dsm_segment *segment)
{
	return dsm_segment_address(segment);
}

static void
drop_hold(dsm_segment *segment, Datum unused)
{
	if (pg_atomic_sub_fetch_u32(&header_of(segment)->holders, 1) == 0)
		pg_atomic_fetch_sub_u32(&registry->existing, 1);
}

static void *
contents_of(dsm_segment *segment)
{
	return (char *) dsm_segment_address(segment) + PG_CACHE_LINE_SIZE;
}

/* Frees all but the header's page, for every backend that maps them. */
static void
release_pages(dsm_segment *segment)
{
#ifdef MADV_REMOVE
	Size page = sysconf(_SC_PAGESIZE);
	char *start = dsm_segment_address(segment);
	Size skip = page - (uintptr_t) start % page;
	Size length = dsm_segment_map_length(segment);

	if (length > skip + page)
		(void) madvise(start + skip, (length - skip) / page * page,
					   MADV_REMOVE);
#endif
}

/* Hold the lock exclusively. */
static void
retire_slot(Slot *slot)
{
	dsm_segment *mapped = dsm_find_mapping(slot->handle);
	dsm_segment *segment = mapped ? mapped : dsm_attach(slot->handle);

	if (pg_atomic_fetch_or_u32(&header_of(segment)->pins, RETIRED) == 0)
		release_pages(segment);
	drop_hold(segment, 0);
	dsm_unpin_segment(slot->handle);
	if (!mapped)
		dsm_detach(segment);

	if (slot->key.kind == SEGMENT_CODES)
		pg_atomic_fetch_sub_u64(&registry->cache_kilobytes, slot->kilobytes);
	slot->kilobytes = 0;
	pg_atomic_fetch_add_u32(&registry->retirements, 1);
}

/* Retires the segments of every file that passes the test. */
void
segments_retire(FileTest matches, const void *arg)
{
	if (!attach_registry())
		return;
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	for (int i = 0; i < REGISTRY_SLOTS; i++)
		if (registry->slots[i].kilobytes > 0 &&
			matches(&registry->slots[i].key.locator, arg))
			retire_slot(&registry->slots[i]);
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

/*
 * Evicts the least recently used cache that has been idle since "before", but
 * not "spared".  Hold the lock exclusively.
 */
static bool
evict_one(TimestampTz before, const Slot *spared)
{
	Slot *oldest = NULL;

	for (int i = 0; i < REGISTRY_SLOTS; i++)
	{
		Slot *slot = &registry->slots[i];
		TimestampTz used = (TimestampTz) pg_atomic_read_u64(&slot->last_used);

		if (slot->kilobytes > 0 && slot->key.kind == SEGMENT_CODES &&
			used < before && slot != spared)
		{
			oldest = slot;
			before = used;
		}
	}
	if (oldest != NULL)
		retire_slot(oldest);
	return oldest != NULL;
}

static bool
over_budget(uint64 more_kilobytes)
{
	return pg_atomic_read_u64(&registry->cache_kilobytes) + more_kilobytes >
		   (uint64) ooddiskann_cache_size;
}

static void
unpin(void *arg)
{
	Mapping *mapping = arg;

	mapping->pins--;
	if (pg_atomic_sub_fetch_u32(&header_of(mapping->segment)->pins, 1) ==
		RETIRED)
		release_pages(mapping->segment);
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
	return contents_of(mapping->segment);
}

static Mapping *
keep_mapping(dsm_segment *segment, Slot *slot)
{
	Mapping *mapping = MemoryContextAlloc(TopMemoryContext, sizeof(Mapping));

	*mapping = (Mapping) {.key = slot->key, .segment = segment, .slot = slot};
	on_dsm_detach(segment, drop_hold, 0);
	pg_atomic_fetch_add_u32(&header_of(segment)->holders, 1);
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

		if (same_key(&known->key, key) &&
			!(pg_atomic_read_u32(&header_of(known->segment)->pins) & RETIRED))
			return known;
	}

	LWLockAcquire(&registry->lock, LW_SHARED);
	slot = find_slot(key);
	if (slot != NULL && same_key(&slot->key, key))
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
	if (RelationUsesLocalBuffers(store->index) || !attach_registry())
		return NULL;
	if (!swept)
		segments_sweep();

	/* cache_size may have been lowered. */
	if (over_budget(0))
	{
		LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
		while (over_budget(0) && evict_one(DT_NOEND, NULL))
			continue;
		LWLockRelease(&registry->lock);
	}

	mapping = find_mapping(&key);
	return mapping ? pin(mapping) : NULL;
}

static uint64
kilobytes_of(Size size)
{
	return (size + PG_CACHE_LINE_SIZE + 1023) / 1024;
}

/*
 * Returns a slot for a new segment, evicting idle caches if need be: an empty
 * one, or that of the smaller segment that it is to replace.  Hold the lock.
 */
static Slot *
make_room(const SegmentKey *key, uint64 kilobytes)
{
	TimestampTz idle = GetCurrentTimestamp() - IDLE_USECS;
	Slot *old = find_slot(key);

	if (old != NULL && !same_key(&old->key, key))
	{
		if (old->key.build_id == key->build_id &&
			old->key.generation > key->generation)
			return NULL;
		retire_slot(old);
		old = NULL;
	}

	/* Leave half of the server's segments to others. */
	if ((old != NULL && old->kilobytes >= kilobytes) ||
		pg_atomic_read_u32(&registry->existing) >=
			(uint32) (64 + 5 * MaxBackends) / 2)
		return NULL;

	do
	{
		if (key->kind == SEGMENT_CODES &&
			over_budget(kilobytes - (old ? old->kilobytes : 0)))
			continue;
		if (old != NULL)
			return old;
		for (int i = 0; i < REGISTRY_SLOTS; i++)
			if (registry->slots[i].kilobytes == 0)
				return &registry->slots[i];
	} while (evict_one(idle, old));
	return NULL;
}

/* Is segment_create() worth preparing for?  This may evict idle caches. */
bool
segment_is_affordable(const Store *store, SegmentKind kind, Size size)
{
	SegmentKey key = key_of(store, kind);
	bool room;

	if (RelationUsesLocalBuffers(store->index) || IsInParallelMode() ||
		(kind == SEGMENT_CODES &&
		 kilobytes_of(size) > (uint64) ooddiskann_cache_size) ||
		(size >= refused_size &&
		 GetCurrentStatementStartTimestamp() < refused_at + RETRY_USECS) ||
		!attach_registry())
		return false;

	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	room = make_room(&key, kilobytes_of(size)) != NULL;
	LWLockRelease(&registry->lock);
	return room;
}

static void
report_refusal(const Store *store, Size size)
{
	refused_at = GetCurrentTimestamp();
	refused_size = size;
	ereport(
		LOG, errcode(ERRCODE_OUT_OF_MEMORY),
		errmsg("could not get %llu kB of shared memory for index \"%s\"",
			   (unsigned long long) kilobytes_of(size),
			   RelationGetRelationName(store->index)),
		errdetail("Searches give the same answers without it, but slower."),
		errhint("Enlarge /dev/shm; in Docker, use --shm-size."));
}

static void
create_and_register(const Store *store, SegmentKind kind, Size size,
					SegmentInit init, void *arg)
{
	SegmentKey key = key_of(store, kind);
	dsm_segment *segment = attempt_dsm_create(size + PG_CACHE_LINE_SIZE);
	Slot *slot;

	if (segment == NULL)
	{
		report_refusal(store, size);
		return;
	}
	pg_atomic_init_u32(&header_of(segment)->pins, 0);
	pg_atomic_init_u32(&header_of(segment)->holders, 1);
	init(contents_of(segment), arg);

	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	slot = make_room(&key, kilobytes_of(size));
	if (slot != NULL)
	{
		if (slot->kilobytes > 0)
			retire_slot(slot);
		pg_atomic_fetch_add_u32(&registry->existing, 1);
		slot->key = key;
		slot->handle = dsm_segment_handle(segment);
		keep_mapping(segment, slot);
		dsm_pin_segment(segment);
		slot->kilobytes = kilobytes_of(size);
		pg_atomic_write_u64(&slot->last_used, GetCurrentTimestamp());
		if (kind == SEGMENT_CODES)
			pg_atomic_fetch_add_u64(&registry->cache_kilobytes,
									slot->kilobytes);
	}
	LWLockRelease(&registry->lock);
	if (slot == NULL)
		dsm_detach(segment);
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

	if (!attach_registry())
		return 0;
	LWLockAcquire(&registry->lock, LW_SHARED);
	slot = find_slot(&key);
	if (slot != NULL && same_key(&slot->key, &key))
		size = (Size) slot->kilobytes * 1024;
	LWLockRelease(&registry->lock);
	return size;
}
