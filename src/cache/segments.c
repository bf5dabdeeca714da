/*
 * segments.c
 *	  Allocating extents from DSM segments.
 *
 * The server has a few hundred segments for all its needs, so extents share
 * them once there are many.  A DSA would share them too, but it doubles in
 * size whatever the budget, and never gives a large allocation back to the
 * system.
 *
 * Backends keep their mappings between queries, because page faults would cost
 * more than a search.  Idle ones may map a segment long after its last extent
 * has gone, so whoever frees that extent gives the segment's pages back.
 */
#include "postgres.h"

#include <sys/mman.h>

#include "lib/ilist.h"
#include "miscadmin.h"
#include "storage/dsm_impl.h"

#include "backend/shared_memory.h"
#include "cache/control.h"
#include "cache/extents.h"
#include "cache/huge_pages.h"
#include "cache/segments.h"

#define PAGE_KILOBYTES (FPM_PAGE_SIZE / 1024)

/* A segment starts with its FreePageManager. */
#define HEADER_PAGES 1

/* The spare room in new segments doubles after this many. */
#define DOUBLING_SEGMENTS 4

/* But a segment that has spare room adds at most this part to what we have. */
#define GROWTH_DIVISOR 4

/* The start of an extent; its contents follow on the next cache line. */
typedef struct ExtentHeader
{
	pg_atomic_uint32 references; /* the pins, and one while it is retained */
	bool charged;				 /* guarded by the control lock */
} ExtentHeader;

/* A segment as this backend has mapped it. */
typedef struct Mapping
{
	dsm_segment *segment; /* NULL if it has not */
	char *view;			  /* the address by which to read it */
	dlist_head pins;
} Mapping;

/* It lasts as long as the memory context that it is in. */
typedef struct Pin
{
	MemoryContextCallback callback;
	dlist_node link;
	Extent extent; /* none once it is released */
} Pin;

StaticAssertDecl(sizeof(FreePageManager) <= HEADER_PAGES * FPM_PAGE_SIZE,
				 "a segment's header is too small");

static Mapping mappings[MAX_SEGMENTS];

static void unpin(void *arg);

static FreePageManager *
free_pages_of(uint32 segment)
{
	return (FreePageManager *) mappings[segment].view;
}

/* A backend that exits may not have reset the contexts of all its pins. */
static void
forget_mapping(dsm_segment *dsm, Datum segment)
{
	Mapping *mapping = &mappings[DatumGetUInt32(segment)];

	while (!dlist_is_empty(&mapping->pins))
		unpin(dlist_head_element(Pin, link, &mapping->pins));
	mapping->segment = NULL;
	pg_atomic_fetch_sub_u32(
		&cache_control->segments[DatumGetUInt32(segment)].mappers, 1);
}

static void
keep_mapping(uint32 segment, dsm_segment *dsm, char *view)
{
	on_dsm_detach(dsm, forget_mapping, UInt32GetDatum(segment));
	dsm_pin_mapping(dsm);
	mappings[segment].segment = dsm;
	mappings[segment].view = view;
	dlist_init(&mappings[segment].pins);
	pg_atomic_fetch_add_u32(&cache_control->segments[segment].mappers, 1);
}

/* The caller must keep the segment from losing its last extent meanwhile. */
static void
map_segment(uint32 segment)
{
	dsm_segment *dsm;

	if (likely(mappings[segment].segment != NULL))
		return;
	dsm = dsm_attach(cache_control->segments[segment].handle);
	if (dsm == NULL)
		elog(ERROR, "ooddiskann has lost shared memory segment %u", segment);
	keep_mapping(segment, dsm, huge_pages_view(dsm));
}

static ExtentHeader *
header_of(Extent extent)
{
	map_segment(extent.segment);
	return (ExtentHeader *) (mappings[extent.segment].view +
							 (Size) extent.first_page * FPM_PAGE_SIZE);
}

/*
 * A segment counts towards cache_size, and takes new extents, until its last
 * one is retired.  Hold the lock exclusively.
 */
static void
discharge(Extent extent)
{
	SegmentSlot *slot = &cache_control->segments[extent.segment];
	ExtentHeader *header = header_of(extent);

	if (header->charged && --slot->charged == 0)
		pg_atomic_fetch_sub_u64(&cache_control->charged_pages, slot->pages);
	header->charged = false;
}

/*
 * Frees its pages for every backend that maps them.  Those of the main segment
 * stay: a huge one might not be there when next touched.
 */
static void
free_segment(dsm_segment *dsm)
{
#ifdef MADV_REMOVE
	if (!segment_is_in_main_region(dsm))
		(void) madvise(dsm_segment_address(dsm), dsm_segment_map_length(dsm),
					   MADV_REMOVE);
#endif
	dsm_unpin_segment(dsm_segment_handle(dsm));
	pg_atomic_fetch_add_u32(&cache_control->freed_segments, 1);
}

static void
drop_reference(Extent extent)
{
	SegmentSlot *slot = &cache_control->segments[extent.segment];
	bool was_last;

	if (pg_atomic_sub_fetch_u32(&header_of(extent)->references, 1) > 0)
		return;

	LWLockAcquire(&cache_control->lock, LW_EXCLUSIVE);
	discharge(extent);
	FreePageManagerPut(free_pages_of(extent.segment), extent.first_page,
					   extent.pages);
	slot->longest_run = fpm_largest(free_pages_of(extent.segment));
	was_last = --slot->extents == 0;
	LWLockRelease(&cache_control->lock);
	if (was_last)
		free_segment(mappings[extent.segment].segment);
}

static void
unpin(void *arg)
{
	Pin *pin = arg;
	Extent extent = pin->extent;

	if (extent.pages == 0)
		return;
	pin->extent.pages = 0;
	dlist_delete(&pin->link);
	drop_reference(extent);
}

/* The Pin is allocated beforehand, so that this cannot fail. */
static void *
take_pin(Pin *pin, Extent extent)
{
	ExtentHeader *header = header_of(extent);

	pg_atomic_fetch_add_u32(&header->references, 1);
	pin->extent = extent;
	pin->callback = (MemoryContextCallback) {.func = unpin, .arg = pin};
	MemoryContextRegisterResetCallback(CurrentMemoryContext, &pin->callback);
	dlist_push_head(&mappings[extent.segment].pins, &pin->link);
	return (char *) header + PG_CACHE_LINE_SIZE;
}

/*
 * Returns the contents of an extent, which stay until the current memory
 * context is reset.  Hold the lock that keeps it from being retired.
 */
void *
segments_pin(Extent extent)
{
	return take_pin(palloc(sizeof(Pin)), extent);
}

/* Keeps a new extent until segments_retire(), whatever its pins. */
void
segments_retain(Extent extent)
{
	pg_atomic_fetch_add_u32(&header_of(extent)->references, 1);
}

/* Takes an extent off the budget.  It is freed with its last pin. */
void
segments_retire(Extent extent)
{
	map_segment(extent.segment);
	LWLockAcquire(&cache_control->lock, LW_EXCLUSIVE);
	discharge(extent);
	LWLockRelease(&cache_control->lock);
	drop_reference(extent);
}

/* Gives the server back its slots for segments that have been freed. */
void
segments_unmap_freed(void)
{
	static uint32 seen;

	if (cache_control == NULL ||
		seen == pg_atomic_read_u32(&cache_control->freed_segments))
		return;
	seen = pg_atomic_read_u32(&cache_control->freed_segments);
	pg_read_barrier();

	/* No slot that we map is reused, so a count of 0 stays. */
	for (int i = 0; i < MAX_SEGMENTS; i++)
		if (mappings[i].segment != NULL &&
			cache_control->segments[i].extents == 0)
			dsm_detach(mappings[i].segment);
}

/* The pages of an extent with contents of this size. */
uint32
segments_pages_for(Size size)
{
	return fpm_size_to_pages(size + PG_CACHE_LINE_SIZE);
}

static int64
budget_room(void)
{
	return (int64) ooddiskann_cache_size / PAGE_KILOBYTES -
		   (int64) pg_atomic_read_u64(&cache_control->charged_pages);
}

/* Only lowering cache_size can bring this about. */
bool
segments_over_budget(void)
{
	return budget_room() < 0;
}

/* What the slots hold for an allocation. */
typedef struct Prospect
{
	int best_fit;  /* the segment with the tightest run for it, or -1 */
	int free_slot; /* or -1 */
	int segments;  /* in use */
	uint32 credit; /* pages that retiring the replaced extent would free */
} Prospect;

/* Hold the lock. */
static Prospect
prospect_for(uint32 pages, Extent replaced)
{
	SegmentSlot *slots = cache_control->segments;
	Prospect prospect = {.best_fit = -1, .free_slot = -1};

	/* The server has more than five for each backend.  Leave it half. */
	int allowed = Min(32 + 5 * MaxBackends / 2, MAX_SEGMENTS);

	for (int i = 0; i < allowed; i++)
	{
		if (slots[i].extents > 0 || pg_atomic_read_u32(&slots[i].mappers) > 0)
			prospect.segments++;
		else
			prospect.free_slot = i;
		if (slots[i].charged > 0 && slots[i].longest_run >= pages &&
			(prospect.best_fit < 0 ||
			 slots[i].longest_run < slots[prospect.best_fit].longest_run))
			prospect.best_fit = i;
	}
	if (replaced.pages > 0 && slots[replaced.segment].charged == 1 &&
		header_of(replaced)->charged)
		prospect.credit = slots[replaced.segment].pages;
	return prospect;
}

static Prospect
look_for(uint32 pages, Extent replaced)
{
	Prospect prospect;

	LWLockAcquire(&cache_control->lock, LW_SHARED);
	prospect = prospect_for(pages, replaced);
	LWLockRelease(&cache_control->lock);
	return prospect;
}

static int64
system_room(void)
{
	return shared_memory_to_spare() / PAGE_KILOBYTES;
}

/* "replaced" is none, or a pinned extent that the new one is to replace. */
Shortfall
segments_shortfall(uint32 pages, Extent replaced)
{
	Prospect prospect = look_for(pages, replaced);
	int64 needed = (int64) pages + HEADER_PAGES - prospect.credit;
	Shortfall shortfall = {0};

	if (prospect.best_fit >= 0)
		return shortfall;
	shortfall.no_slot = prospect.free_slot < 0;
	shortfall.budget = needed - budget_room();

	/* Only trying tells whether min_dynamic_shared_memory has room. */
	if (pages >= (int64) min_dynamic_shared_memory * 1024 / PAGE_KILOBYTES)
		shortfall.system = needed - system_room();
	return shortfall;
}

/*
 * The first segments fit their extents exactly.  Later ones have ever more
 * room for others, so their number is the logarithm of the extents'.
 */
static uint32
new_segment_pages(uint32 pages, const Prospect *prospect)
{
	int doublings = Min(prospect->segments / DOUBLING_SEGMENTS, 24);
	int64 roomy = (int64) pages << doublings;

	roomy =
		Min(roomy, (int64) pg_atomic_read_u64(&cache_control->charged_pages) /
					   GROWTH_DIVISOR);
	roomy = Min(roomy, Min(budget_room(), system_room()) - HEADER_PAGES);
	return Max(roomy, pages) + HEADER_PAGES;
}

/* The segment must have such a run.  Hold the lock exclusively. */
static Extent
carve(uint32 segment, uint32 pages)
{
	SegmentSlot *slot = &cache_control->segments[segment];
	Extent extent = {.segment = segment, .pages = pages};
	Size first_page;

	map_segment(segment);
	if (!FreePageManagerGet(free_pages_of(segment), pages, &first_page))
		elog(ERROR, "segment %u has no run of %u pages", segment, pages);
	extent.first_page = first_page;
	slot->longest_run = fpm_largest(free_pages_of(segment));
	slot->extents++;
	if (slot->charged++ == 0)
		pg_atomic_fetch_add_u64(&cache_control->charged_pages, slot->pages);
	pg_atomic_init_u32(&header_of(extent)->references, 0);
	header_of(extent)->charged = true;
	return extent;
}

static Extent
allocate_in_old_segment(uint32 pages)
{
	Extent extent = {0};
	int segment;

	LWLockAcquire(&cache_control->lock, LW_EXCLUSIVE);
	segment = prospect_for(pages, extent).best_fit;
	if (segment >= 0)
		extent = carve(segment, pages);
	LWLockRelease(&cache_control->lock);
	return extent;
}

/* Making a segment is slow, so it takes no lock, and we look again after. */
static Extent
allocate_in_new_segment(uint32 pages, Extent replaced)
{
	Prospect prospect = look_for(pages, replaced);
	uint32 total = new_segment_pages(pages, &prospect);
	dsm_segment *dsm = try_dsm_create((Size) total * FPM_PAGE_SIZE);
	Extent extent = {0};
	char *view;

	if (dsm == NULL)
		return extent;
	view = huge_pages_view(dsm);
	huge_pages_request(view, dsm_segment_map_length(dsm), 0, 1);
	FreePageManagerInitialize((FreePageManager *) view, view);
	FreePageManagerPut((FreePageManager *) view, HEADER_PAGES,
					   total - HEADER_PAGES);

	LWLockAcquire(&cache_control->lock, LW_EXCLUSIVE);
	prospect = prospect_for(pages, replaced);
	if (prospect.free_slot >= 0 && budget_room() + prospect.credit >= total &&
		(segment_is_in_main_region(dsm) ||
		 system_room() + prospect.credit >= 0))
	{
		SegmentSlot *slot = &cache_control->segments[prospect.free_slot];

		keep_mapping(prospect.free_slot, dsm, view);
		dsm_pin_segment(dsm);
		slot->handle = dsm_segment_handle(dsm);
		slot->pages = total;

		/* In this order, or others might see the budget exceeded. */
		if (prospect.credit > 0)
			discharge(replaced);
		extent = carve(prospect.free_slot, pages);
	}
	LWLockRelease(&cache_control->lock);
	if (extent.pages == 0)
		dsm_detach(dsm);
	return extent;
}

/*
 * Returns the pinned contents of a new extent, or NULL if there is no room.
 * On success the caller must go on to retire "replaced", unless another has:
 * it may be off the budget already.
 */
void *
segments_allocate(uint32 pages, Extent replaced, Extent *extent)
{
	Pin *pin = palloc(sizeof(Pin));

	*extent = allocate_in_old_segment(pages);
	if (extent->pages == 0)
		*extent = allocate_in_new_segment(pages, replaced);
	return extent->pages > 0 ? take_pin(pin, *extent) : NULL;
}
