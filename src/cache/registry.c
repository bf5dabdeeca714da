/*
 * registry.c
 *	  The server-wide list of segments, and keeping it within cache_size.
 *
 * It lives in the main segment's spare room, and names each segment by its
 * index's file.  A segment is retired when it leaves the list.  Idle backends
 * may map it for a long time yet, so whoever drops the last pin gives its
 * pages back.
 */
#include "postgres.h"

#include <sys/mman.h>
#include <unistd.h>

#include "miscadmin.h"
#include "storage/shmem.h"

#include "backend/shared_memory.h"
#include "cache/registry.h"

int ooddiskann_cache_size;

Registry *registry;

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
 * Like ShmemInitStruct(), but NULL if there is no room.  That error leaves
 * nothing to undo, so we need no subtransaction, which a commit could not
 * start.
 */
static Registry *
find_or_allocate(bool *found)
{
	MemoryContext context = CurrentMemoryContext;
	uint32 holdoffs = InterruptHoldoffCount;
	Registry *volatile shared = NULL;

	PG_TRY();
	{
		shared = ShmemInitStruct("ooddiskann segments " SEGMENTS_VERSION,
								 sizeof(Registry), found);
	}
	PG_CATCH();
	{
		if (geterrcode() != ERRCODE_OUT_OF_MEMORY)
			PG_RE_THROW();
		MemoryContextSwitchTo(context);
		FlushErrorState();
		InterruptHoldoffCount = holdoffs;
	}
	PG_END_TRY();
	return shared;
}

/*
 * Returns false if the lock table has taken the spare room.  There are then no
 * segments until the server restarts.
 */
bool
registry_attach(void)
{
	static bool tried;
	bool found = false;

	if (tried)
		return registry != NULL;
	tried = true;

	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	registry = find_or_allocate(&found);
	if (registry != NULL && !found)
		init_registry(registry);
	LWLockRelease(AddinShmemInitLock);

	if (registry != NULL)
		LWLockRegisterTranche(registry->tranche, "ooddiskann");
	else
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

static bool
same_file(const SegmentKey *a, const SegmentKey *b)
{
	return a->kind == b->kind && RelFileLocatorEquals(a->locator, b->locator);
}

bool
registry_same_key(const SegmentKey *a, const SegmentKey *b)
{
	return same_file(a, b) && a->build_id == b->build_id &&
		   a->generation == b->generation;
}

/* The slot for a key's file and kind, whatever its build.  Hold the lock. */
Slot *
registry_find(const SegmentKey *key)
{
	for (int i = 0; i < REGISTRY_SLOTS; i++)
		if (registry->slots[i].kilobytes > 0 &&
			same_file(&registry->slots[i].key, key))
			return &registry->slots[i];
	return NULL;
}

void
registry_drop_hold(dsm_segment *segment, Datum unused)
{
	if (pg_atomic_sub_fetch_u32(&header_of(segment)->holders, 1) == 0)
		pg_atomic_fetch_sub_u32(&registry->existing, 1);
}

/*
 * Frees all but the header's page, for every backend that maps them.  The main
 * segment keeps its pages: a huge one might not be there when next touched.
 */
void
registry_release_pages(dsm_segment *segment)
{
#ifdef MADV_REMOVE
	Size page = sysconf(_SC_PAGESIZE);
	char *start = dsm_segment_address(segment);
	Size skip = page - (uintptr_t) start % page;
	Size length = dsm_segment_map_length(segment);

	if (length > skip + page && !segment_is_in_main_region(segment))
		(void) madvise(start + skip, (length - skip) / page * page,
					   MADV_REMOVE);
#endif
}

/* Hold the lock exclusively. */
void
registry_retire(Slot *slot)
{
	dsm_segment *mapped = dsm_find_mapping(slot->handle);
	dsm_segment *segment = mapped ? mapped : dsm_attach(slot->handle);

	if (pg_atomic_fetch_or_u32(&header_of(segment)->pins, RETIRED) == 0)
		registry_release_pages(segment);
	registry_drop_hold(segment, 0);
	dsm_unpin_segment(slot->handle);
	if (!mapped)
		dsm_detach(segment);

	if (segment_is_cache(slot->key.kind))
		pg_atomic_fetch_sub_u64(&registry->cache_kilobytes, slot->kilobytes);
	slot->kilobytes = 0;
	pg_atomic_fetch_add_u32(&registry->retirements, 1);
}

static bool
is_idle_cache(Slot *slot, TimestampTz since)
{
	return slot->kilobytes > 0 && segment_is_cache(slot->key.kind) &&
		   (TimestampTz) pg_atomic_read_u64(&slot->last_used) < since;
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

		if (slot != spared && is_idle_cache(slot, before))
		{
			oldest = slot;
			before = (TimestampTz) pg_atomic_read_u64(&slot->last_used);
		}
	}
	if (oldest != NULL)
		registry_retire(oldest);
	return oldest != NULL;
}

static bool
over_budget(uint64 more_kilobytes)
{
	return pg_atomic_read_u64(&registry->cache_kilobytes) + more_kilobytes >
		   (uint64) ooddiskann_cache_size;
}

/*
 * Returns a slot for a new segment, evicting idle caches if need be: an empty
 * one, or that of the smaller segment that it is to replace.  Hold the lock.
 */
Slot *
registry_make_room(const SegmentKey *key, uint64 kilobytes)
{
	TimestampTz idle = GetCurrentTimestamp() - IDLE_USECS;
	Slot *old = registry_find(key);

	if (old != NULL && !registry_same_key(&old->key, key))
	{
		if (old->key.build_id == key->build_id &&
			old->key.generation > key->generation)
			return NULL;
		registry_retire(old);
		old = NULL;
	}

	/* Leave half of the server's segments to others. */
	if ((old != NULL && old->kilobytes >= kilobytes) ||
		pg_atomic_read_u32(&registry->existing) >=
			(uint32) (64 + 5 * MaxBackends) / 2)
		return NULL;

	do
	{
		if (segment_is_cache(key->kind) &&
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

/*
 * Can the server spare this much more, once the segment in "slot" has gone?
 * Evicts idle caches if that is enough.  Hold the lock exclusively.
 */
bool
registry_spare_memory(const Slot *slot, uint64 kilobytes)
{
	TimestampTz idle = GetCurrentTimestamp() - IDLE_USECS;
	int64 wanted = (int64) kilobytes - slot->kilobytes;
	int64 evictable = 0;

	for (int i = 0; i < REGISTRY_SLOTS; i++)
		if (&registry->slots[i] != slot &&
			is_idle_cache(&registry->slots[i], idle))
			evictable += registry->slots[i].kilobytes;

	if (shared_memory_to_spare() < wanted - evictable)
		return false;
	while (shared_memory_to_spare() < wanted)
		if (!evict_one(idle, slot))
			return false;
	return true;
}

/* Evicts caches, even busy ones, if cache_size has been lowered. */
void
registry_trim(void)
{
	if (!over_budget(0))
		return;
	LWLockAcquire(&registry->lock, LW_EXCLUSIVE);
	while (over_budget(0) && evict_one(DT_NOEND, NULL))
		continue;
	LWLockRelease(&registry->lock);
}
