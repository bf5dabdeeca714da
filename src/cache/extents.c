/*
 * extents.c
 *	  Shared memory that belongs to an index, within ooddiskann.cache_size.
 *
 * An extent never grows: a larger one takes its place, and whoever has the old
 * one pinned goes on with that.
 */
#include "postgres.h"

#include "access/xact.h"
#include "utils/timestamp.h"

#include "backend/shared_memory.h"
#include "cache/cleanup.h"
#include "cache/control.h"
#include "cache/eviction.h"
#include "cache/registry.h"

int ooddiskann_cache_size;

/* This backend asks for no extent as large as one refused, for a while. */
static uint32 refused_pages;
static TimestampTz retry_at;

/* The tranche for locks inside extents. */
int
extents_tranche(void)
{
	return cache_control->tranche;
}

static uint32
generation_of(const Store *store, ExtentKind kind)
{
	return kind == EXTENT_CODES ? store->meta.generation : 0;
}

static bool
serves(const AreaExtent *held, const Store *store, ExtentKind kind)
{
	return held->extent.pages > 0 &&
		   held->generation == generation_of(store, kind);
}

static void *
pin(const Store *store, ExtentKind kind, bool is_use)
{
	Area *area = registry_open(store, AREA_READ);
	void *contents = NULL;
	AreaExtent *held;

	if (area == NULL)
		return NULL;
	held = &area->extents[kind];
	if (serves(held, store, kind))
		contents = segments_pin(held->extent);
	if (contents != NULL && is_use)
	{
		uint64 now = GetCurrentTimestamp();

		/* Seldom enough that backends do not fight over the cache line. */
		if (now > pg_atomic_read_u64(&held->last_used) + IDLE_USECS / 8)
			pg_atomic_write_u64(&held->last_used, now);
	}
	registry_release(area);
	return contents;
}

/*
 * Returns the contents of an index's extent, or NULL if it has none.  They
 * stay valid until the current memory context is reset.
 */
void *
extent_pin(const Store *store, ExtentKind kind)
{
	static bool swept;

	if (RelationUsesLocalBuffers(store->index) || !control_attach())
		return NULL;
	if (!swept)
		cache_sweep();
	swept = true;
	if (segments_over_budget())
		evict_excess();
	return pin(store, kind, true);
}

/* The same for an onlooker, who keeps nothing from being evicted. */
void *
extent_peek(const Store *store, ExtentKind kind)
{
	return pin(store, kind, false);
}

/* Is a new extent of more use than the one that the area has? */
static bool
supersedes(const AreaExtent *held, uint32 generation, Size size)
{
	return held->extent.pages == 0 || held->generation < generation ||
		   (held->generation == generation && held->size < size);
}

/*
 * Returns whether the index could use an extent of this size.  If so,
 * *replaced is the smaller one that serves meanwhile, pinned, or none.
 */
static bool
is_wanted(const Store *store, ExtentKind kind, Size size, Extent *replaced)
{
	Area *area = registry_open(store, AREA_WRITE | AREA_CREATE);
	AreaExtent *held;
	bool wanted;

	if (area == NULL)
		return false;
	held = &area->extents[kind];
	wanted = supersedes(held, generation_of(store, kind), size);
	if (wanted && !serves(held, store, kind))
		registry_retire_extent(area, kind);
	*replaced = held->extent;
	if (wanted && replaced->pages > 0)
		(void) segments_pin(*replaced);
	registry_release(area);
	return wanted;
}

static void
report_refusal(const Store *store, uint32 pages)
{
	refused_pages = pages;
	retry_at = GetCurrentTimestamp() + SHARED_MEMORY_RETRY_USECS;
	report_shared_memory_refusal(
		psprintf("could not get %llu kB of shared memory for index \"%s\"",
				 (unsigned long long) pages * (FPM_PAGE_SIZE / 1024),
				 RelationGetRelationName(store->index)));
}

/* Returns false, so that a caller can pass the refusal on. */
static bool
note_no_room(const Store *store, ExtentKind kind)
{
	Area *area = registry_open(store, AREA_READ);

	if (area == NULL)
		return false;
	pg_atomic_write_u32(&area->extents[kind].lacks_room, true);
	registry_release(area);
	return false;
}

static bool
make_room(const Store *store, ExtentKind kind, Size size, Extent *replaced)
{
	uint32 pages = segments_pages_for(size);
	Shortfall shortfall;

	if (size / 1024 >= (Size) ooddiskann_cache_size ||
		(pages >= refused_pages &&
		 GetCurrentStatementStartTimestamp() < retry_at))
		return note_no_room(store, kind);
	if (!is_wanted(store, kind, size, replaced))
		return false;

	shortfall = evict_for(pages, *replaced);
	if (shortfall.no_slot || shortfall.budget > 0)
		return note_no_room(store, kind);
	if (shortfall.system <= 0)
		return true;
	report_refusal(store, pages);
	return note_no_room(store, kind);
}

/* About the largest size that could be afforded.  This evicts nothing. */
Size
extent_room(const Store *store, ExtentKind kind)
{
	/* No free run is that long, so it lacks all but the room that there is. */
	const uint32 pages = PG_INT32_MAX;
	Shortfall shortfall;
	Extent replaced;
	int64 room;

	if (ooddiskann_cache_size == 0 ||
		!is_wanted(store, kind, SIZE_MAX, &replaced))
		return 0;
	shortfall = segments_shortfall(pages, replaced);
	if (shortfall.no_slot)
		return 0;
	room = pages - Max(shortfall.budget, shortfall.system) +
		   evictable_pages(replaced);
	return (Size) Max(room - 1, 0) * FPM_PAGE_SIZE;
}

/* Is extent_create() worth preparing for?  This may evict idle extents. */
bool
extent_is_affordable(const Store *store, ExtentKind kind, Size size)
{
	Extent replaced;

	return make_room(store, kind, size, &replaced);
}

/*
 * LOCK_SEGMENTS does not keep out the workers of our own parallel query, so
 * one of them may have been first.  Our extent then goes with its pin.
 */
static void
publish(const Store *store, ExtentKind kind, Extent extent, Size size)
{
	Area *area = registry_open(store, AREA_WRITE);
	AreaExtent *held;

	if (area == NULL)
		return;
	held = &area->extents[kind];
	if (supersedes(held, generation_of(store, kind), size))
	{
		registry_retire_extent(area, kind);
		segments_retain(extent);
		held->extent = extent;
		held->size = size;
		pg_atomic_write_u32(&held->lacks_room, false);
		held->generation = generation_of(store, kind);
		pg_atomic_write_u64(&held->last_used, GetCurrentTimestamp());
	}
	registry_release(area);
}

static void
allocate_and_publish(const Store *store, ExtentKind kind, Size size,
					 ExtentInit init, void *arg)
{
	uint32 pages = segments_pages_for(size);
	Extent replaced;
	Extent extent;
	void *contents;

	if (!make_room(store, kind, size, &replaced))
		return;
	contents = segments_allocate(pages, replaced, &extent);
	if (contents != NULL)
	{
		init(contents, arg);
		publish(store, kind, extent, size);
	}

	/* Unless others have just taken the budget, the system has refused. */
	else if (segments_shortfall(pages, replaced).budget <= 0)
	{
		evict_after_refusal(pages, replaced);
		report_refusal(store, pages);
	}
}

/*
 * Creates an index's extent, in place of any smaller one, if there is room and
 * no other backend was first.  Then returns what extent_pin() does.
 */
void *
extent_create(const Store *store, ExtentKind kind, Size size, ExtentInit init,
			  void *arg)
{
	cache_sweep();
	store_lock(store->index, LOCK_SEGMENTS, ExclusiveLock);
	allocate_and_publish(store, kind, size, init, arg);
	store_unlock(store->index, LOCK_SEGMENTS, ExclusiveLock);
	return extent_pin(store, kind);
}

void
extent_discard(const Store *store, ExtentKind kind)
{
	Area *area = registry_open(store, AREA_WRITE);

	if (area == NULL)
		return;
	registry_retire_extent(area, kind);
	registry_release(area);
}

/* The bytes of an index's extent, or 0. */
Size
extent_size(const Store *store, ExtentKind kind)
{
	Area *area = registry_open(store, AREA_READ);
	Size size = 0;

	if (area == NULL)
		return 0;
	if (serves(&area->extents[kind], store, kind))
		size = (Size) area->extents[kind].extent.pages * FPM_PAGE_SIZE;
	registry_release(area);
	return size;
}

ExtentTotals
extents_totals(void)
{
	ExtentTotals totals = {0};

	if (!control_attach())
		return totals;
	totals.bytes =
		pg_atomic_read_u64(&cache_control->charged_pages) * FPM_PAGE_SIZE;
	totals.evictions = pg_atomic_read_u64(&cache_control->evictions);
	return totals;
}
