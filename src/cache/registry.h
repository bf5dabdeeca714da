/*
 * registry.h
 *	  The server-wide list of segments.  It is private to segments.c.
 */
#ifndef REGISTRY_H
#define REGISTRY_H

#include "storage/dsm.h"
#include "storage/lwlock.h"
#include "utils/timestamp.h"

#include "cache/segments.h"

#define REGISTRY_SLOTS 192

/* A cache that was used this recently is not evicted for another. */
#define IDLE_USECS (2 * USECS_PER_SEC)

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

/* NULL until registry_attach() has succeeded. */
extern Registry *registry;

extern bool registry_attach(void);
extern bool registry_same_key(const SegmentKey *a, const SegmentKey *b);
extern Slot *registry_find(const SegmentKey *key);
extern Slot *registry_make_room(const SegmentKey *key, uint64 kilobytes);
extern bool registry_spare_memory(const Slot *slot, uint64 kilobytes);
extern void registry_retire(Slot *slot);
extern void registry_trim(void);
extern void registry_drop_hold(dsm_segment *segment, Datum unused);
extern void registry_release_pages(dsm_segment *segment);

static inline SegmentHeader *
header_of(dsm_segment *segment)
{
	return dsm_segment_address(segment);
}

#endif /* REGISTRY_H */
