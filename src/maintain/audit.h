/*
 * audit.h
 *	  Checking an index's answers against the truth.
 */
#ifndef AUDIT_H
#define AUDIT_H

#include "maintain/policy.h"
#include "maintain/query_sets.h"

/* What the pass has done to the index since its queries were prepared. */
typedef struct Changes
{
	bool reshaped;	   /* it has trained or stitched, or tried to */
	bool new_codes;	   /* so no earlier curve holds */
	RepairCause cause; /* as an earlier audit of this pass found it */
} Changes;

typedef struct AuditResult
{
	uint32 queries; /* 0 if there were too few to measure "recall" */
	double recall;
	RepairCause repair;
} AuditResult;

extern AuditResult audit_run(Store *store, QuerySets *sets,
							 const Changes *changes, void (*pause)(void));

#endif /* AUDIT_H */
