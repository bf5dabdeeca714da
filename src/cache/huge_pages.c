/*
 * huge_pages.c
 *	  Backing a shared segment with transparent huge pages, where Linux can.
 *
 * A search reads codes from all over the cache, so page faults on it would be
 * most of a new backend's first search.  The server maps a segment at any
 * address, and a huge page needs an aligned one, so we map it a second time.
 * Whatever fails here leaves ordinary pages, which work the same.
 */
#include "postgres.h"

#include <sys/mman.h>

#include "miscadmin.h"
#include "storage/pg_shmem.h"

#include "cache/huge_pages.h"

#ifdef __linux__

/* Linux 6.1 has it, but C libraries took longer. */
#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25
#endif

#define HUGE_PAGE ((Size) 2 * 1024 * 1024)

static void
unmap_room(dsm_segment *segment, Datum room)
{
	(void) munmap(DatumGetPointer(room),
				  dsm_segment_map_length(segment) + HUGE_PAGE);
}

/* An address of the segment, aligned if that helps, until it is detached. */
char *
huge_pages_view(dsm_segment *segment)
{
	char *address = dsm_segment_address(segment);
	Size length = dsm_segment_map_length(segment);
	char *room;
	char *view;

	if (huge_pages == HUGE_PAGES_OFF || length < HUGE_PAGE ||
		(uintptr_t) address % HUGE_PAGE == 0)
		return address;
	room = mmap(NULL, length + HUGE_PAGE, PROT_NONE,
				MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (room == MAP_FAILED)
		return address;

	/* With an old size of 0, this copies the mapping instead of moving it. */
	view = mremap(address, 0, length, MREMAP_MAYMOVE | MREMAP_FIXED,
				  room + -(uintptr_t) room % HUGE_PAGE);
	if (view == MAP_FAILED)
	{
		unmap_room(segment, PointerGetDatum(room));
		return address;
	}
	on_dsm_detach(segment, unmap_room, PointerGetDatum(room));
	return view;
}

/*
 * For whoever creates a segment, given its view.  Several may share the work,
 * which is mostly copying.  It gives up at the first refusal.
 */
void
huge_pages_request(char *view, Size size, int share, int shares)
{
	if (huge_pages == HUGE_PAGES_OFF || (uintptr_t) view % HUGE_PAGE != 0)
		return;
	for (Size i = share;
		 i < size / HUGE_PAGE &&
		 madvise(view + i * HUGE_PAGE, HUGE_PAGE, MADV_COLLAPSE) == 0;
		 i += shares)
		CHECK_FOR_INTERRUPTS();
}

/* The same for private memory that has not been touched yet. */
void
huge_pages_advise(char *memory, Size size)
{
	Size skip = -(uintptr_t) memory % HUGE_PAGE;

	if (huge_pages != HUGE_PAGES_OFF && size >= skip + HUGE_PAGE)
		(void) madvise(memory + skip, (size - skip) / HUGE_PAGE * HUGE_PAGE,
					   MADV_HUGEPAGE);
}

#else /* !__linux__ */

char *
huge_pages_view(dsm_segment *segment)
{
	return dsm_segment_address(segment);
}

void
huge_pages_request(char *view, Size size, int share, int shares)
{
}

void
huge_pages_advise(char *memory, Size size)
{
}

#endif
