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
	TimestampTz at; /* 0 if there has been none, or it no longer applies */
	uint32 queries; /* behind "recall"; 0 if there were too few */
	float4 recall;
	float4 target; /* the settings with which it searched */
	uint32 fixed_size;
	bool fell_short; /* and the log has said so */
	bool repair_due;

	/* The index and its queries as they were then. */
	RowCounts rows;
	uint32 generation;
	uint32 calibrations;
	uint32 outlier_arrivals;
	uint32 kept_queries;
	uint64 arrived_queries;

	float4 cpu_seconds;
	TimestampTz paid_at; /* when the audits so far are within their budget */

	/* What searches have noticed since. */
	uint64 compared_queries; /* the arrivals up to here are like the audited */
	bool traffic_changed;
	bool requested;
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

/* Changes an audit while others are locked out.  It must not fail. */
typedef void (*AuditUpdate)(Audit *audit, const void *arg);

extern AreaReport area_report(Oid index);
extern Audit area_audit(const Store *store);
extern void area_update_audit(const Store *store, AuditUpdate update,
							  const void *arg);
extern const Calibration *area_calibration(const Store *store);
extern bool area_set_calibration(const Store *store,
								 const Calibration *calibration,
								 TimestampTz at);
extern void area_count_search(Store *store);
extern bool area_note_wait(const Store *store, int64 patience_usecs);
extern void area_end_wait(Oid index);
extern void area_note_failure(Oid index, RelFileLocator file,
							  const char *message);
extern void area_note_build(Relation index, bool keep_queries);

#endif /* AREA_H */
