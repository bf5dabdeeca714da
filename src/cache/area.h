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

#include "compat.h"
#include "storage/store.h"

/* The latest audit of an index's recall.  A rebuild forgets it. */
typedef struct Audit
{
	TimestampTz at; /* 0 if there has been none */
	uint32 queries;
	float4 recall;
} Audit;

/* The latest error of maintenance that no user had asked for. */
typedef struct Failure
{
	TimestampTz at; /* 0 if there has been none */
	char message[160];
} Failure;

/* What can be known of an index without opening it. */
typedef struct AreaReport
{
	SearchTotals totals;
	Size shared_bytes;
	bool queries_lack_room;	   /* they were refused memory, or evicted */
	TimestampTz waiting_since; /* for the worker, or 0 */
	Audit audit;
	Failure failure;
} AreaReport;

extern AreaReport area_report(Oid index);
extern Audit area_audit(const Store *store);
extern void area_set_audit(const Store *store, const Audit *audit);
extern void area_count_search(Store *store);
extern bool area_note_wait(const Store *store, int64 patience_usecs);
extern void area_end_wait(Oid index);
extern void area_note_failure(Oid index, RelFileLocator file,
							  const char *message);
extern void area_note_build(Relation index, bool keep_queries);

#endif /* AREA_H */
