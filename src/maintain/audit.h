/*
 * audit.h
 *	  Checking an index's answers against the truth.
 */
#ifndef AUDIT_H
#define AUDIT_H

#include "maintain/policy.h"
#include "maintain/query_sets.h"

/* What the pass has done before an audit. */
typedef struct Changes
{
	bool reshaped;		/* it has trained or stitched, or tried to */
	bool new_codes;		/* so no earlier curve holds */
	RepairCause cause;	/* as an earlier audit of this pass found it */
	bool is_routine;	/* nobody has asked for it, and no repair ends in it */
	double cpu_seconds; /* that preparing its queries took */
} Changes;

typedef struct AuditResult
{
	uint32 queries; /* 0 if there were too few to measure "recall" */
	double recall;
	RepairCause repair;
} AuditResult;

extern double cpu_time(void);
extern AuditResult audit_run(Store *store, QuerySets *sets,
							 const Changes *changes, void (*pause)(void));

#endif /* AUDIT_H */
