/*
 * shape_index.c
 *	  The steps of learn/ that end a build, on the stored graph.
 */
#include "postgres.h"

#include "access/xloginsert.h"
#include "miscadmin.h"

#include "create/state.h"
#include "learn/calibrate.h"
#include "learn/stitching.h"
#include "learn/survey.h"

void
shape_measure(Team *team, const BuildShared *shared)
{
	const BuildPlan *plan = &shared->plan;
	Layout layout = format_layout(&shared->meta.shape);

	codes_measure_in_team(team, &layout, plan->rows, plan->cached_groups);
	if (plan->train)
		calibrate_measure_memory(team, shared->meta.held_out);
	stitching_measure(team, plan->rows, plan->stitch_queries,
					  plan->stitch_memory);
}

/* log_newpage_range() would pin 32 buffers a member, which may be all. */
static void
log_pages(Relation index, TeamRange blocks)
{
	for (BlockNumber block = blocks.begin; block < blocks.end; block++)
	{
		Buffer buffer = ReadBuffer(index, block);

		LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
		START_CRIT_SECTION();
		MarkBufferDirty(buffer);
		log_newpage_buffer(buffer, true);
		END_CRIT_SECTION();
		UnlockReleaseBuffer(buffer);
	}
}

/*
 * A page changes many times here, and nobody else can see the index yet.  So
 * write_nodes() has left the pages unlogged, and each is logged at the end.
 */
static void
stitch_partitions(Team *team, const Build *build, Store *store,
				  const Codes *codes)
{
	const BuildPlan *plan = &build->shared->plan;
	VectorSource queries = files_queries(build, plan->stitch_queries);

	progress_phase(team, PHASE_STITCH, queries.count);
	stitching_run(team, store, codes, &queries, plan->stitch_memory);
	if (RelationNeedsWAL(build->index))
		team_foreach (team, range, store->meta.nblocks, 64)
			log_pages(build->index, range);
}

static void
calibrate(Team *team, Store *store, const Codes *codes)
{
	uint32 count = store->meta.held_out;
	Calibration calibration =
		calibrate_sample(team, codes, store_read_queries(store, 0, count),
						 count, store_kept_queries(store) - count);

	if (team->rank == 0)
		calibration_save(store, &calibration, NULL);
}

/* Called by every member, once the index is whole and trained. */
void
shape_index(Team *team, const Build *build)
{
	const BuildPlan *plan = &build->shared->plan;
	Store *store = store_open(build->index);
	Codes codes =
		codes_open_in_team(team, store, plan->rows, plan->cached_groups);

	if (team->rank == 0)
		(void) survey_rows(team, store, &codes);
	team_barrier(team);
	store_refresh(store);
	if (plan->stitch_queries > 0)
		stitch_partitions(team, build, store, &codes);
	progress_phase(team, PHASE_CALIBRATE, plan->rows);
	if (store->meta.held_out > 0)
		calibrate(team, store, &codes);
}
