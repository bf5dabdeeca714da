/*
 * memory_plan.c
 *	  Fitting a build to its rows and to maintenance_work_mem.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "miscadmin.h"

#include "cache/codes.h"
#include "catalog/options.h"
#include "create/state.h"
#include "graph/votes.h"
#include "graph/points.h"
#include "graph/vamana.h"

/* The frame is chosen from at most this many rows, or this many bytes. */
#define PROBE_ROWS 512
#define PROBE_BYTES (1024 * 1024)

/* Smaller partitions would make a poor graph. */
#define MIN_CAPACITY 2048

/*
 * Larger ones link each row more slowly, for the CPU's caches, and make no
 * better a graph.  They are used only to keep the partitions few.
 */
#define QUICK_CAPACITY 160000
#define FEW_PARTITIONS 96

/* Partitions are planned to be this full, in percent, since they vary. */
#define PARTITION_FILL 85

/* Sampled rows for each partition's centre. */
#define IDEAL_SAMPLE 512
#define LEAST_SAMPLE 8

#define MAX_BATCH_PAGES 512

static void
probe_rows(Build *build)
{
	BuildShared *shared = build->shared;
	const Shape *shape = &shared->meta.shape;
	Size width = shape->width;
	uint32 count = Min(Min(shared->plan.rows, PROBE_ROWS),
					   PROBE_BYTES / (width * sizeof(float)));
	SpooledRow *spooled = palloc(spooled_size(shape));
	float *vectors = palloc(count * width * sizeof(float));
	float lengths[PROBE_ROWS];
	double norms = 0;
	double squares = 0;
	Frame frame;

	for (uint32 i = 0; i < count; i++)
	{
		double norm;

		files_sample_row(build, i, count, spooled);
		memcpy(vectors + i * width, spooled->vector, width * sizeof(float));
		norm = vector_norm(spooled->vector, (int) width);
		lengths[i] = (float) norm;
		norms += norm * norm;
		squares += norm * norm * norm;
	}

	shared->plan.by_direction =
		!metric_ops(shape->metric)->inner_product &&
		width >= MIN_SPHERE_DIMS &&
		lengths_agree(select_value(lengths, count, count / 10),
					  select_value(lengths, count, count * 9 / 10));

	/* A mean in which the long rows count the most. */
	shared->query_norm = (float) Min(squares / Max(norms, DBL_MIN), FLT_MAX);
	shared->meta.frame_exponent =
		frame_choose((int) width, vectors, (int) count, shared->centre);
	shared->meta.provisional_centre = shared->plan.rows < LEAST_DISTINCT;

	frame = build_frame(build);
	for (uint32 i = 0; i < count; i++)
		(void) frame_place(&frame, vectors + i * width, vectors + i * width);
	shared->plan.byte_points =
		points_bytes_suffice(vectors, (int) count, (int) width);
	pfree(vectors);
	pfree(spooled);
}

static Size
step_memory(void (*measure)(Team *, const BuildShared *),
			const BuildShared *shared)
{
	Team team = team_measuring(1);

	measure(&team, shared);
	return team.peak;
}

static bool
partition_fits(const BuildShared *shared, Size budget)
{
	return step_memory(link_measure, shared) <= budget &&
		   step_memory(merge_measure, shared) <= budget;
}

static void
plan_partitions(BuildShared *shared, Size budget)
{
	BuildPlan *plan = &shared->plan;
	uint32 low = Min(MIN_CAPACITY, plan->rows);
	uint32 high = Min(
		plan->rows, Max(QUICK_CAPACITY, plan->rows / FEW_PARTITIONS * SIDES));
	uint64 planned;

	/* A row is linked twice, and its two lists will share one node. */
	plan->degree = Max(plan->degree * 2 / 3, MIN_DEGREE / 2);
	plan->list_size = plan->candidates == CANDIDATES_GROUPS
						  ? (plan->list_size + 1) / 2
						  : (plan->list_size * 2 + 2) / 3;
	plan->stitch_queries = plan->graph_queries;
	plan->stitch_memory = Min(budget / 3, ROUND_MEMORY);
	plan->graph_queries = 0;
	while (low < high)
	{
		plan->capacity = low + (high - low + 1) / 2;
		if (partition_fits(shared, budget))
			low = plan->capacity;
		else
			high = plan->capacity - 1;
	}
	plan->capacity = low;

	planned = (uint64) plan->capacity * PARTITION_FILL / 100;
	plan->partitions = Max((uint64) plan->rows * SIDES / planned + 1, 3);
	plan->partition_sample =
		Min((uint64) plan->partitions * IDEAL_SAMPLE, plan->rows);
	while (step_memory(divide_measure, shared) > budget &&
		   plan->partition_sample / 2 >= plan->partitions * LEAST_SAMPLE)
		plan->partition_sample /= 2;
}

/* Searches note shared buffers beside the codes, so local ones do without. */
static uint32
groups_to_cache(const Build *build, Size budget)
{
	const Layout *layout = &build->layout;
	uint32 groups = (build->shared->plan.rows - 1) / layout->group_nodes + 1;

	if (!build->shared->plan.train || RelationUsesLocalBuffers(build->index))
		return 0;
	return Min(groups, budget / codes_array_size(layout, 1));
}

/*
 * Plans for one process, leaving an eighth of the memory to the others.
 * Returns whether the plan fits.
 */
static bool
plan_within(Build *build, Size memory)
{
	BuildShared *shared = build->shared;
	BuildPlan *plan = &shared->plan;
	const Shape *shape = &shared->meta.shape;
	uint32 queries = shared->queries - shared->meta.held_out;
	Size budget = memory / 8 * 7;
	Size writing;

	plan->partitions = 1;
	plan->capacity = plan->rows;
	plan->degree = shape->max_neighbors;
	plan->list_size = (int) shape->build_list_size;
	plan->candidates = option_candidates(build->index);
	plan->graph_queries =
		shape->query_edges ? Min(queries, plan->rows / ROWS_PER_QUERY) : 0;
	plan->stitch_queries = 0;
	plan->stitch_memory = 0;
	if (plan->rows > MIN_CAPACITY && !partition_fits(shared, budget))
		plan_partitions(shared, budget);

	plan->batch_pages = Max(Min(budget / 16 / BLCKSZ, MAX_BATCH_PAGES), 1);
	plan->train = false;
	writing = step_memory(write_measure, shared);
	plan->train = plan->rows >= MIN_TRAINING_ROWS;
	if (plan->train)
		plan->training = training_plan(shape, plan->rows, queries,
									   budget - Min(writing, budget));
	plan->cached_groups =
		groups_to_cache(build, budget / 8 * 7 - plan->stitch_memory);
	return job_memory(shared, JOB_MAKE, 1) <= memory;
}

static void
refuse(Build *build)
{
	BuildShared *shared = build->shared;
	Size megabytes = maintenance_work_mem / 1024 + 1;

	while (!plan_within(build, megabytes * 1024 * 1024))
		megabytes += megabytes / 16 + 1;
	ereport(
		ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
		errmsg("building index \"%s\" needs %zu MB of maintenance_work_mem",
			   RelationGetRelationName(build->index), megabytes),
		errdetail("It has %u rows of %d dimensions, and maintenance_work_mem "
				  "is %d kB.",
				  shared->plan.rows, shared->meta.shape.dims,
				  maintenance_work_mem),
		errhint("Set maintenance_work_mem to at least %zuMB.", megabytes));
}

/* Chooses the frame and the plan for plan.rows rows, of which there is one. */
void
plan_build(Build *build)
{
	BuildShared *shared = build->shared;

	probe_rows(build);
	if (!plan_within(build, (Size) maintenance_work_mem * 1024))
		refuse(build);
	ereport(DEBUG1,
			errmsg_internal("index \"%s\" has %u rows in %u partitions and "
							"needs %zu kB",
							RelationGetRelationName(build->index),
							shared->plan.rows, shared->plan.partitions,
							job_memory(shared, JOB_MAKE, 1) / 1024));
}
