/*
 * extents.h
 *	  Shared memory that belongs to an index, within ooddiskann.cache_size.
 *
 * Hold no LWLock or buffer lock when calling any of these.
 */
#ifndef EXTENTS_H
#define EXTENTS_H

#include "storage/store.h"

/* An index has at most one of each.  Any may be evicted. */
typedef enum ExtentKind
{
	EXTENT_CODES,		/* of one build and generation */
	EXTENT_ROW_MAP,		/* of one build */
	EXTENT_CALIBRATION, /* of one build, by its latest audit */
	EXTENT_QUERIES		/* it outlives a rebuild */
} ExtentKind;

#define EXTENT_KINDS 4

/* Fills a new extent before others can see it.  It must not fail. */
typedef void (*ExtentInit)(void *contents, void *arg);

/* Of the whole server. */
typedef struct ExtentTotals
{
	uint64 bytes; /* that count towards cache_size */
	uint64 evictions;
} ExtentTotals;

extern int ooddiskann_cache_size; /* kilobytes */

extern int extents_tranche(void);
extern void *extent_pin(const Store *store, ExtentKind kind);
extern void *extent_peek(const Store *store, ExtentKind kind);
extern Size extent_room(const Store *store, ExtentKind kind);
extern bool extent_is_affordable(const Store *store, ExtentKind kind,
								 Size size);
extern void *extent_create(const Store *store, ExtentKind kind, Size size,
						   ExtentInit init, void *arg);
extern void extent_discard(const Store *store, ExtentKind kind);
extern Size extent_size(const Store *store, ExtentKind kind);
extern ExtentTotals extents_totals(void);

#endif /* EXTENTS_H */
