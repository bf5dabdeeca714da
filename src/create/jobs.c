/*
 * jobs.c
 *	  The two jobs of a build, step by step.
 */
#include "postgres.h"

#include "create/state.h"
#include "search/calibrate.h"
#include "storage/change.h"
#include "update/landmarks.h"

/* Called by every member, before the calibration that they bear on. */
static void
set_landmarks(Team *team, const BuildPlan *plan, Store *store,
			  const Codes *codes)
{
	uint32 count =
		Min(plan->graph_queries + plan->stitch_queries, LANDMARK_QUERIES);

	count = Min(count, store_kept_queries(store) - store->meta.held_out);
	if (team->rank == 0 && count > 0)
	{
		float *queries =
			store_read_queries(store, store->meta.held_out, count);
		NodeId landmarks[LANDMARKS];
		Change change;

		landmarks_choose(team, codes, queries, count, landmarks);
		change = change_begin(store);
		memcpy(change_meta(&change)->landmarks, landmarks, sizeof(landmarks));
		change_commit(&change);
		pfree(queries);
	}
	team_barrier(team);
	store_refresh(store);
}

static void
make_index(Team *team, Build *build)
{
	const BuildPlan *plan = &build->shared->plan;
	Partition *partitions =
		team_alloc(team, plan->partitions, sizeof(Partition));
	Store *store;
	Codes codes;

	divide_rows(team, build, partitions);
	for (uint32 number = 0; number < plan->partitions; number++)
		if (partitions[number].counts[HOME] +
				partitions[number].counts[GUEST] >
			0)
			link_partition(team, build, partitions, number);
	write_nodes(team, build, merge_partitions(team, build, partitions));
	if (!plan->train)
		return;

	store = store_open(build->index);
	codes = codes_open_in_team(team, store, plan->rows, plan->cached_groups);
	if (plan->stitch_queries > 0)
		stitch_partitions(team, build, store, &codes);
	set_landmarks(team, plan, store, &codes);
	progress_phase(team, PHASE_CALIBRATE, plan->rows);
	calibrate_held_out(team, store, &codes);
}

static void
measure_make(Team *team, const BuildShared *shared)
{
	Layout layout = format_layout(&shared->meta.shape);

	(void) team_alloc(team, shared->plan.partitions, sizeof(Partition));
	divide_measure(team, shared);
	link_measure(team, shared);
	merge_measure(team, shared);
	write_measure(team, shared);
	codes_measure_in_team(team, &layout, shared->plan.rows,
						  shared->plan.cached_groups);
	if (shared->plan.train)
		calibrate_measure_memory(team, shared->meta.held_out);
	stitch_partitions_measure(team, shared);
}

/* The bytes that a team of this size needs for a job. */
Size
job_memory(const BuildShared *shared, BuildJob job, int members)
{
	Team team = team_measuring(members);

	if (job == JOB_READ)
		read_measure(&team, shared);
	else
		measure_make(&team, shared);
	return team.peak;
}

/* Called by every member. */
void
job_run(Build *build, BuildJob job, Team *team)
{
	team->advance = progress_advance;
	if (job == JOB_READ)
		read_table(team, build);
	else
		make_index(team, build);
}
