/*
 * jobs.c
 *	  The two jobs of a build, step by step.
 */
#include "postgres.h"

#include "create/state.h"

static void
make_index(Team *team, Build *build)
{
	const BuildPlan *plan = &build->shared->plan;
	Partition *partitions =
		team_alloc(team, plan->partitions, sizeof(Partition));

	divide_rows(team, build, partitions);
	for (uint32 number = 0; number < plan->partitions; number++)
		if (partitions[number].counts[HOME] +
				partitions[number].counts[GUEST] >
			0)
			link_partition(team, build, partitions, number);
	write_nodes(team, build, merge_partitions(team, build, partitions));
	if (plan->train)
		shape_index(team, build);
}

static void
measure_make(Team *team, const BuildShared *shared)
{
	(void) team_alloc(team, shared->plan.partitions, sizeof(Partition));
	divide_measure(team, shared);
	link_measure(team, shared);
	merge_measure(team, shared);
	write_measure(team, shared);
	shape_measure(team, shared);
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
