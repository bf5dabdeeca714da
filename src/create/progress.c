/*
 * progress.c
 *	  Reporting a build in pg_stat_progress_create_index.
 */
#include "postgres.h"

#include "commands/progress.h"
#include "pgstat.h"

#include "create/build.h"
#include "create/state.h"

/* The current phase, and which of its equal parts is under way. */
static uint64 phase_total;
static uint32 phase_part;
static uint32 phase_parts;

char *
oodbuildphasename(int64 phase)
{
	static char *const names[] = {[PROGRESS_CREATEIDX_SUBPHASE_INITIALIZE] =
									  "initializing",
								  [PHASE_SAMPLE] = "reading sample",
								  [PHASE_READ] = "reading rows",
								  [PHASE_PARTITION] = "partitioning rows",
								  [PHASE_GRAPH] = "building graph",
								  [PHASE_GORDER] = "ordering nodes",
								  [PHASE_MERGE] = "merging graph",
								  [PHASE_TRAIN] = "training quantizer",
								  [PHASE_WRITE] = "encoding and writing nodes",
								  [PHASE_STITCH] = "stitching partitions",
								  [PHASE_CALIBRATE] = "calibrating"};

	return phase > 0 && phase < (int64) lengthof(names) ? names[phase] : NULL;
}

/* Starts a phase that counts up to "total" tuples.  "team" may be NULL. */
void
progress_phase(const Team *team, BuildPhase phase, uint64 total)
{
	const int fields[] = {PROGRESS_CREATEIDX_SUBPHASE,
						  PROGRESS_CREATEIDX_TUPLES_TOTAL,
						  PROGRESS_CREATEIDX_TUPLES_DONE};
	const int64 values[] = {phase, (int64) total, 0};

	if (team != NULL && team->rank != 0)
		return;
	phase_total = total;
	phase_part = 0;
	phase_parts = 1;
	pgstat_progress_update_multi_param(lengthof(fields), fields, values);
	elog(DEBUG2, "ooddiskann: %s", oodbuildphasename(phase));
}

/* Makes the advances that follow count within one part of the phase. */
void
progress_part(const Team *team, uint32 part, uint32 parts)
{
	if (team->rank != 0)
		return;
	phase_part = part;
	phase_parts = parts;
	progress_advance(NULL, 0, 1);
}

/* A Team's "advance". */
void
progress_advance(Team *team, uint64_t done, uint64_t total)
{
	double share = (phase_part + (double) done / Max(total, 1)) / phase_parts;

	pgstat_progress_update_param(PROGRESS_CREATEIDX_TUPLES_DONE,
								 (int64) (share * (double) phase_total));
}
