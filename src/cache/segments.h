/*
 * segments.h
 *	  Dynamic shared memory that belongs to an index and outlives backends.
 */
#ifndef SEGMENTS_H
#define SEGMENTS_H

#include "compat.h"
#include "storage/store.h"

/*
 * A release can be installed without a restart, so backends of two may run at
 * once.  They share segments only if this agrees.  Raise it with any change to
 * the registry, to the kinds, or to what a segment holds.
 */
#define SEGMENTS_VERSION "2"

typedef enum SegmentKind
{
	SEGMENT_CODES,
	SEGMENT_ROW_MAP,
	SEGMENT_QUERIES,
	SEGMENT_CAPTURE
} SegmentKind;

/*
 * A cache counts towards cache_size, and is evicted.  Other segments stay as
 * long as the index's file does.
 */
static inline bool
segment_is_cache(SegmentKind kind)
{
	return kind != SEGMENT_CAPTURE;
}

/* Fills a new segment before others can see it.  It must not fail. */
typedef void (*SegmentInit)(void *contents, void *arg);

typedef bool (*FileTest)(const RelFileLocator *file, const void *arg);

extern int ooddiskann_cache_size; /* kilobytes */

extern bool segments_in_use(void);
extern int segments_tranche(void);
extern void *segment_pin(const Store *store, SegmentKind kind);
extern bool segment_is_affordable(const Store *store, SegmentKind kind,
								  Size size);
extern void *segment_create(const Store *store, SegmentKind kind, Size size,
							SegmentInit init, void *arg);
extern Size segment_size(const Store *store, SegmentKind kind);
extern void segments_sweep(void);
extern void segments_retire(FileTest matches, const void *arg);
extern void segments_retire_file(RelFileLocator file);
extern void segments_unmap_retired(void);

#endif /* SEGMENTS_H */
