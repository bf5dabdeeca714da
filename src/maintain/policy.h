/*
 * policy.h
 *	  When an index is audited, trained and repaired.
 */
#ifndef POLICY_H
#define POLICY_H

#include "storage/format.h"

/*
 * An audit measures this many queries of each kind.  Nothing that comes from
 * fewer distinct live queries is stored.
 */
#define AUDITED_QUERIES 250

/* Traffic at two times is compared by this many queries of each. */
#define COMPARED_QUERIES 96

/* Fewer live queries than this are not trained on. */
#define LEAST_TRAINING_QUERIES (2 * AUDITED_QUERIES)

/* Bits, in the order in which a pass takes them. */
typedef enum Step
{
	STEP_LINK = 1 << 0,
	STEP_AUDIT = 1 << 1,
	STEP_LEARN = 1 << 2, /* a repair: all of the later ones, with queries */
	STEP_TRAIN = 1 << 3,
	STEP_RECODE = 1 << 4,
	STEP_SURVEY = 1 << 5,
	STEP_STITCH = 1 << 6,
	STEP_CALIBRATE = 1 << 7 /* an audit of what the pass has changed */
} Step;

#define LAST_STEP STEP_CALIBRATE

/* What has happened since the last audit, or else the stored calibration. */
typedef struct News
{
	bool has_queries;	/* enough to audit with */
	uint64 queries;		/* distinct ones that have arrived */
	double kept_growth; /* the kept queries, as a multiple of those then */
	double rows;		/* see rows_changed() */
	bool outliers;		/* clear ones are among the new rows */
	bool other_traffic;
	double cpu_seconds;	 /* that the audit took */
	double debt_seconds; /* until the audits so far are within their budget */
} News;

/* One kind of query, as an audit has found it. */
typedef struct KindFindings
{
	uint32 trainable; /* its queries that could shape the index */
	float nodes;	  /* that its searches need */
	double rows;	  /* rows_changed() since the index was last shaped */
} KindFindings;

typedef enum RepairCause
{
	REPAIR_NONE,
	REPAIR_ROWS, /* a slight rise in cost, which new rows explain */
	REPAIR_COST,
	REPAIR_QUERIES
} RepairCause;

extern const char *step_name(Step step);
extern bool policy_many_misfits(const Meta *meta);
extern int policy_steps_for_rows(const Meta *meta, RowCounts calibrated_at);
extern bool policy_is_put_off(const Upkeep *upkeep, double waited_seconds);
extern bool policy_wants_audit(const News *news);
extern bool policy_allows_audit(const News *news);
extern double policy_audit_debt(double debt_seconds, double cpu_seconds);
extern bool policy_audit_stands(const News *news);
extern RepairCause policy_repair(const QueryKind *kind,
								 const KindFindings *found);
extern bool policy_repair_trains(const Meta *meta, RepairCause cause,
								 bool codes_use_queries);
extern void policy_note_repair(QueryKind *kind, const KindFindings *found,
							   RepairCause cause);

#endif /* POLICY_H */
