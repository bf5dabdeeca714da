/*
 * segments.h
 *	  Allocating extents from DSM segments.  Private to cache/.
 */
#ifndef SEGMENTS_H
#define SEGMENTS_H

#include "utils/freepage.h"

/* A run of pages, each of FPM_PAGE_SIZE, in one segment. */
typedef struct Extent
{
	uint32 segment; /* its slot */
	uint32 first_page;
	uint32 pages; /* 0 for no extent */
} Extent;

/* The pages that an extent lacks within each limit; 0 or less if none. */
typedef struct Shortfall
{
	int64 budget; /* ooddiskann.cache_size */
	int64 system; /* our share of /dev/shm */
	bool no_slot; /* it needs a segment, and we may take no more */
} Shortfall;

extern uint32 segments_pages_for(Size size);
extern Shortfall segments_shortfall(uint32 pages, Extent replaced);
extern bool segments_over_budget(void);
extern void *segments_allocate(uint32 pages, Extent replaced, Extent *extent);
extern void *segments_pin(Extent extent);
extern void segments_retain(Extent extent);
extern void segments_retire(Extent extent);
extern void segments_unmap_freed(void);

static inline bool
extent_equals(Extent a, Extent b)
{
	return a.segment == b.segment && a.first_page == b.first_page &&
		   a.pages == b.pages;
}

#endif /* SEGMENTS_H */
