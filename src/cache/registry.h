/*
 * registry.h
 *	  The server-wide table of indexes' areas.  Private to cache/.
 */
#ifndef REGISTRY_H
#define REGISTRY_H

#include "port/atomics.h"

#include "cache/area.h"
#include "cache/extents.h"
#include "cache/segments.h"
#include "compat.h"

typedef struct AreaKey
{
	Oid database;
	Oid index;
} AreaKey;

typedef struct AreaExtent
{
	Extent extent;
	Size size;					 /* of its contents */
	uint32 generation;			 /* of the codes that it holds */
	pg_atomic_uint64 last_used;	 /* a timestamp */
	pg_atomic_uint32 lacks_room; /* it was refused, or evicted */
} AreaExtent;

/* Its entry's lock guards it, but any holder may change the atomics. */
typedef struct Area
{
	AreaKey key;
	RelFileLocator file; /* the area goes when this does */
	uint64 build_id;
	AreaExtent extents[EXTENT_KINDS];
	Audit audit;
	Failure failure;

	pg_atomic_uint64 searches;
	pg_atomic_uint64 nodes_read;
	pg_atomic_uint64 direct_reads;
	pg_atomic_uint64 waiting_since;
	pg_atomic_uint32 wait_logged;
} Area;

/* Bits for registry_open() */
#define AREA_READ 0
#define AREA_WRITE 1
#define AREA_CREATE 2

typedef void (*AreaVisitor)(Area *area, void *arg);

extern bool registry_is_attached(void);
extern Area *registry_find(AreaKey key, bool exclusive);
extern Area *registry_enter(AreaKey key, RelFileLocator file);
extern Area *registry_open(const Store *store, int flags);
extern void registry_release(Area *area);
extern void registry_visit(AreaVisitor visit, void *arg);
extern void registry_retire_extent(Area *area, ExtentKind kind);
extern void registry_remove(AreaKey key, RelFileLocator file);

/* That of an index in our own database. */
static inline AreaKey
area_key(Oid index)
{
	return (AreaKey) {MyDatabaseId, index};
}

#endif /* REGISTRY_H */
