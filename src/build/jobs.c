/*
 * jobs.c
 *	  The two jobs of a build, step by step.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "am/effort.h"
#include "am/restitch.h"
#include "build/state.h"
#include "storage/links.h"

/* Queries searched for at once, before their answers are joined. */
#define STITCH_BATCH 64

/* Each member changes its own pages, in order, so the team does not matter. */
static void
join_answers(Store *store, const Stitch *stitches, uint32 count, uint32 share,
			 uint32 shares)
{
	for (const Stitch *stitch = stitches; count-- > 0; stitch++)
		for (int place = 0; place < stitch->count; place++)
			if (stitch->answers[place] / store->layout.page_nodes % shares ==
				share)
				links_stitch(store, stitch, place);
}

static void
stitch_partitions(Team *team, const Build *build, Store *store, const Codes *codes)
{
	const BuildShared *shared = build->shared;
	uint32 queries = Min(shared->queries - shared->meta.held_out,
						 shared->plan.rows / ROWS_PER_QUERY);
	Size mark = team->used;
	Stitch *stitches = team_alloc(team, STITCH_BATCH, sizeof(Stitch));
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann stitch", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	progress_phase(team, PHASE_STITCH, queries);
	for (uint32 first = 0; first < queries; first += STITCH_BATCH)
	{
		uint32 count = Min(STITCH_BATCH, queries - first);

		team_foreach (team, range, count, 1)
		{
			float *query = palloc(shared->meta.shape.width * sizeof(float));

			spill_read(&build->spills[SPILL_QUERIES],
					   shared->meta.held_out + first + range.begin, 1, query);
			restitch_choose(codes, query,
							stitch_breadth(shared->plan.rows, queries),
							&stitches[range.begin]);
			MemoryContextReset(context);
		}
		team_foreach (team, range, team->size, 1)
			join_answers(store, stitches, count, range.begin, team->size);
		team_advance(team, first + count, queries);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	team->used = mark;
}

static void
make_index(Team *team, Build *build)
{
	const BuildShared *shared = build->shared;
	const BuildPlan *plan = &shared->plan;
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
	codes = codes_open_in_team(team, store, plan->cached_groups);
	if (plan->partitions > 1 && shared->meta.shape.query_edges)
		stitch_partitions(team, build, store, &codes);
	progress_phase(team, PHASE_CALIBRATE, plan->rows);
	effort_calibrate_held_out(team, store, &codes);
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
	(void) team_alloc(team, 1, codes_array_size(&layout, shared->plan.cached_groups));
	if (shared->plan.train)
		effort_measure_memory(team, shared->meta.shape.width,
							  shared->meta.held_out);
	if (shared->plan.partitions > 1)
		(void) team_alloc(team, STITCH_BATCH, sizeof(Stitch));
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
