/*
 * registry.c
 *	  The server-wide table of indexes' areas.
 *
 * It is a dshash, made when the first index needs an area.  The key is the
 * index's OID, so an area survives a rebuild, and drops only what belonged to
 * the old build.  No pointer to an area outlives its lock.
 */
#include "postgres.h"

#include "access/xact.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "backend/shared_memory.h"
#include "cache/control.h"
#include "cache/registry.h"

static dshash_table *areas;

/* After the system has refused memory, we ask for none before this. */
static TimestampTz retry_at;

static void
attach_or_create(void *unused)
{
	MemoryContext caller = MemoryContextSwitchTo(TopMemoryContext);
	Control *control = cache_control;
	dshash_parameters parameters = {.key_size = sizeof(AreaKey),
									.entry_size = sizeof(Area),
									.compare_function = dshash_memcmp,
									.hash_function = dshash_memhash,
									.tranche_id = control->tranche};
	dshash_table *table;
	dsa_area *memory;

	compat_dshash_copies_bytes(&parameters);
	LWLockAcquire(&control->lock, LW_EXCLUSIVE);
	if (DsaPointerIsValid(control->registry))
	{
		memory = dsa_attach(control->registry_memory);
		table = dshash_attach(memory, &parameters, control->registry, NULL);
	}
	else
	{
		memory = dsa_create(control->tranche);
		table = dshash_create(memory, &parameters, NULL);
		dsa_pin(memory);
		control->registry_memory = dsa_get_handle(memory);
		control->registry = dshash_get_hash_table_handle(table);
	}
	LWLockRelease(&control->lock);
	dsa_pin_mapping(memory);
	areas = table;
	MemoryContextSwitchTo(caller);
}

static bool
try_to_grow(void (*work)(void *arg), void *arg)
{
	if (GetCurrentStatementStartTimestamp() < retry_at)
		return false;
	if (try_shared_memory(work, arg))
		return true;
	retry_at = GetCurrentTimestamp() + SHARED_MEMORY_RETRY_USECS;
	report_shared_memory_refusal(
		"could not get shared memory in which to list ooddiskann indexes");
	return false;
}

static bool
attach(bool create)
{
	if (likely(areas != NULL))
		return true;
	return control_attach() &&
		   (create || DsaPointerIsValid(cache_control->registry)) &&
		   try_to_grow(attach_or_create, NULL);
}

/* If so, only adding an area asks the system for memory. */
bool
registry_is_attached(void)
{
	return areas != NULL;
}

/* Returns an area locked, whatever build it knows, or NULL. */
Area *
registry_find(AreaKey key, bool exclusive)
{
	return attach(false) ? dshash_find(areas, &key, exclusive) : NULL;
}

void
registry_release(Area *area)
{
	dshash_release_lock(areas, area);
}

/* Hold the area's lock exclusively. */
void
registry_retire_extent(Area *area, ExtentKind kind)
{
	if (area->extents[kind].extent.pages > 0)
		segments_retire(area->extents[kind].extent);
	area->extents[kind].extent = (Extent) {0};
}

static bool
is_current(const Area *area, const Store *store)
{
	return area->build_id == store->meta.build_id &&
		   RelFileLocatorEquals(area->file, RelationLocator(store->index));
}

/* Hold the area's lock exclusively. */
static void
follow_rebuild(Area *area, const Store *store)
{
	registry_retire_extent(area, EXTENT_CODES);
	registry_retire_extent(area, EXTENT_ROW_MAP);
	registry_retire_extent(area, EXTENT_CALIBRATION);
	area->audit = (Audit) {0};
	area->file = RelationLocator(store->index);
	area->build_id = store->meta.build_id;
}

/* "arg" is a zeroed area that has its key and its file. */
static void
insert_area(void *arg)
{
	const Area *blank = arg;
	bool found;
	Area *area = dshash_find_or_insert(areas, &blank->key, &found);

	if (!found)
	{
		*area = *blank;
		for (int kind = 0; kind < EXTENT_KINDS; kind++)
		{
			pg_atomic_init_u64(&area->extents[kind].last_used, 0);
			pg_atomic_init_u32(&area->extents[kind].lacks_room, false);
		}
		pg_atomic_init_u64(&area->searches, 0);
		pg_atomic_init_u64(&area->nodes_read, 0);
		pg_atomic_init_u64(&area->direct_reads, 0);
		pg_atomic_init_u64(&area->waiting_since, 0);
		pg_atomic_init_u32(&area->wait_logged, false);
	}
	registry_release(area);
}

/* Like an exclusive registry_find(), but adds the area if need be. */
Area *
registry_enter(AreaKey key, RelFileLocator file)
{
	Area *area = registry_find(key, true);

	if (area == NULL && attach(true) &&
		try_to_grow(insert_area, &(Area) {.key = key, .file = file}))
		area = registry_find(key, true);
	return area;
}

/*
 * Returns an open index's area locked, exclusively for AREA_WRITE, or NULL.
 * The lock on the index keeps two builds from being open at once.
 */
Area *
registry_open(const Store *store, int flags)
{
	AreaKey key = area_key(RelationGetRelid(store->index));
	Area *area;

	/* Its file's name could also be that of a permanent relation. */
	if (RelationUsesLocalBuffers(store->index))
		return NULL;

	area = registry_find(key, flags & AREA_WRITE);
	if (area != NULL ? is_current(area, store) : !(flags & AREA_CREATE))
		return area;
	if (area != NULL)
		registry_release(area);

	area = registry_enter(key, RelationLocator(store->index));
	if (area != NULL && !is_current(area, store))
		follow_rebuild(area, store);
	return area;
}

/* Shows every area to "visit", under a shared lock. */
void
registry_visit(AreaVisitor visit, void *arg)
{
	dshash_seq_status scan;
	Area *area;

	if (!attach(false))
		return;
	dshash_seq_init(&scan, areas, false);
	while ((area = dshash_seq_next(&scan)) != NULL)
		visit(area, arg);
	dshash_seq_term(&scan);
}

/* Removes an area with its extents, unless it has moved to another file. */
void
registry_remove(AreaKey key, RelFileLocator file)
{
	Area *area = registry_find(key, true);

	if (area == NULL)
		return;
	if (!RelFileLocatorEquals(area->file, file))
	{
		registry_release(area);
		return;
	}
	for (int kind = 0; kind < EXTENT_KINDS; kind++)
		registry_retire_extent(area, kind);
	dshash_delete_entry(areas, area);
}
