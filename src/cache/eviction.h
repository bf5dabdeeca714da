/*
 * eviction.h
 *	  Choosing the extents that give way.  Private to cache/.
 */
#ifndef EVICTION_H
#define EVICTION_H

#include "datatype/timestamp.h"

#include "cache/segments.h"

/* An extent that was used this recently is not evicted for another. */
#define IDLE_USECS (2 * USECS_PER_SEC)

extern int64 evictable_pages(Extent spared);
extern Shortfall evict_for(uint32 pages, Extent replaced);
extern void evict_after_refusal(uint32 pages, Extent replaced);
extern void evict_excess(void);

#endif /* EVICTION_H */
