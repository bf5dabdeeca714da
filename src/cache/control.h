/*
 * control.h
 *	  The little that we keep in the server's main segment.  Private to cache/.
 */
#ifndef CONTROL_H
#define CONTROL_H

#include "lib/dshash.h"
#include "port/atomics.h"
#include "storage/lwlock.h"

/*
 * A release can be installed without a restart, so backends of two may run at
 * once.  They share memory only if this agrees.  Raise it with any change to
 * what is kept there.
 */
#define SHARED_MEMORY_VERSION "3"

/* Segments grow as their number does, so this limits nothing else. */
#define MAX_SEGMENTS 256

/* One DSM segment.  The slot is free once it has no extents and no mappers. */
typedef struct SegmentSlot
{
	dsm_handle handle;
	uint32 pages;
	uint32 longest_run;		  /* of free pages */
	uint32 extents;			  /* that have not been freed */
	uint32 charged;			  /* those of them that are not retired */
	pg_atomic_uint32 mappers; /* backends */
} SegmentSlot;

typedef struct Control
{
	LWLock lock; /* guards all that is not atomic */
	int tranche; /* of all our LWLocks */

	/* registry.c's */
	dsa_handle registry_memory;
	dshash_table_handle registry; /* InvalidDsaPointer until it is made */
	pg_atomic_uint64 next_sweep;  /* a timestamp */

	/* segments.c's */
	pg_atomic_uint64 charged_pages; /* of segments that have charged extents */
	pg_atomic_uint32 freed_segments;
	SegmentSlot segments[MAX_SEGMENTS];

	pg_atomic_uint64 evictions;
	pg_atomic_uint64 wait_logged_at; /* see area_note_wait() */
} Control;

/* NULL until control_attach() has succeeded. */
extern Control *cache_control;

extern bool control_attach(void);

#endif /* CONTROL_H */
