/*
 * area.h
 *	  What the server remembers of each index until it restarts.
 *
 * A temporary index has no area, and nor has any while the system refuses the
 * memory.  Reading then gives zeros, and writing does nothing.  Hold no LWLock
 * or buffer lock when calling any of these.
 */
#ifndef AREA_H
#define AREA_H

#include "datatype/timestamp.h"

#include "storage/store.h"

/* The latest audit of an index's recall.  A rebuild forgets it. */
typedef struct Audit
{
	TimestampTz at; /* 0 if there has been none */
	uint32 queries;
	float4 recall;
} Audit;

extern Audit area_audit(const Store *store);
extern void area_set_audit(const Store *store, const Audit *audit);
extern void area_note_build(Relation index, bool keep_queries);

#endif /* AREA_H */
