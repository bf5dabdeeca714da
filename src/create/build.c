/*
 * build.c
 *	  CREATE INDEX.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "storage/ipc.h"
#include "utils/memutils.h"

#include "backend/internals.h"
#include "backend/owner.h"
#include "catalog/column.h"
#include "catalog/options.h"
#include "catalog/reservoir.h"
#include "catalog/sample_option.h"
#include "create/build.h"
#include "create/empty_index.h"
#include "create/state.h"
#include "create/succession.h"
#include "learn/calibrate.h"

/* Calibration holds out one query in this many, up to a limit. */
#define HELD_OUT_SHARE 5
#define MAX_HELD_OUT 500

#define MAX_QUERIES 10000000

/* A member handles this many rows at once, or what fits in these bytes. */
#define STEP_ROWS 256
#define STEP_BYTES (256 * 1024)

/*
 * The queries are distinct, so none that is held out also shapes the index.
 * Under inner product and cosine a zero query asks for nothing.
 */
static void
spill_sample(Build *build, const Sample *sample)
{
	BuildShared *shared = build->shared;
	const Shape *shape = &shared->meta.shape;

	for (uint32 i = 0; i < sample->count; i++)
	{
		float *query = sample->vectors + (Size) i * shape->dims;

		if (metric_ops(shape->metric)->unit_queries &&
			vector_norm(query, shape->dims) == 0)
			continue;
		frame_project(shape, query, query);
		spill_write(&build->spills[SPILL_QUERIES], shared->queries++, 1,
					query);
	}
	shared->meta.sample_rows = sample->rows;
	if (shared->queries / HELD_OUT_SHARE >= MIN_CALIBRATION_QUERIES)
		shared->meta.held_out =
			Min(shared->queries / HELD_OUT_SHARE, MAX_HELD_OUT);
	if (sample->vectors != NULL)
		pfree(sample->vectors);
}

/* Numbers the rows that were read, and adds up the server's statistics. */
static void
count_rows(Build *build, IndexInfo *info, IndexBuildResult *result)
{
	BuildShared *shared = build->shared;
	uint64 rows = 0;

	for (uint32 i = 0; i < shared->nranges; i++)
	{
		RangeResult *range = &shared->ranges[i];

		range->first_row = rows;
		rows += range->counts[SPOOL_VECTORS];
		result->heap_tuples += range->heap_tuples;
		result->index_tuples += (double) (range->counts[SPOOL_VECTORS] +
										  range->counts[SPOOL_LISTED]);
		info->ii_BrokenHotChain |= range->broken_hot_chain;
	}
	if (rows > MAX_NODES - build->layout.page_nodes)
		store_refuse_rows(build->index);
	shared->plan.rows = rows;
}

static void
run_build(Build *build, IndexInfo *info, const Sample *sample,
		  IndexBuildResult *result)
{
	BuildShared *shared = build->shared;
	int members = shared->members;

	files_open(build, true);
	write_meta(build->index, MAIN_FORKNUM, &shared->meta);
	spill_sample(build, sample);

	/* Having said once why it works alone, the leader stays alone. */
	if (parallel_run(build, JOB_READ, members) == 1)
		members = 1;
	count_rows(build, info, result);

	if (shared->plan.rows == 0)
		finish_index(build, NULL);
	else
	{
		plan_build(build);
		(void) parallel_run(build, JOB_MAKE, members);
	}
	files_close(build);
}

/* The server's walk of the directory would obey a cancel, and stop halfway. */
static void
delete_files(int code, Datum files)
{
	HOLD_INTERRUPTS();
	FileSetDeleteAll((FileSet *) DatumGetPointer(files));
	RESUME_INTERRUPTS();
}

static BuildShared *
prepare(Relation heap, Relation index, const IndexInfo *info)
{
	BuildShared *shared = palloc0(sizeof(BuildShared));
	Size step_bytes = Min(STEP_BYTES, (Size) maintenance_work_mem * 1024 / 32);

	shared->heap = RelationGetRelid(heap);
	shared->index = RelationGetRelid(index);
	shared->concurrent = info->ii_Concurrent;
	shared->members = parallel_members(heap, index);
	shared->meta = empty_meta(index);
	FileSetInit(&shared->files);

	shared->heap_blocks = RelationGetNumberOfBlocks(heap);
	shared->range_blocks = shared->heap_blocks / MAX_RANGES + 1;
	shared->nranges =
		((uint64) shared->heap_blocks + shared->range_blocks - 1) /
		shared->range_blocks;
	shared->plan.step_rows =
		Max(Min(step_bytes / spooled_size(&shared->meta.shape), STEP_ROWS), 1);
	return shared;
}

/*
 * The owner of a database or schema can rebuild other roles' indexes.  The
 * server restores the search path when the build ends.
 */
static void
distrust_stranger(Relation heap, Relation index)
{
	Oid owner = heap->rd_rel->relowner;

	if (InLocalUserIdChange() || owner_trusts(owner, GetOuterUserId()) ||
		RelationGetNumberOfBlocks(heap) == 0)
		return;
	owner_restrict_search_path(owner, RelationGetRelid(heap), index);
	relation_forget_expressions(index);
}

IndexBuildResult *
oodbuild(Relation heap, Relation index, IndexInfo *info)
{
	IndexBuildResult *result = palloc0(sizeof(IndexBuildResult));
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann build", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Size fitting = (Size) maintenance_work_mem * 1024 / 2 /
				   (column_dims(index) * sizeof(float) + RESERVOIR_OVERHEAD);
	Build *build = palloc0(sizeof(Build));
	Datum files;
	Sample sample;

	/* Even an empty index will need it, and this is the time to say so. */
	(void) training_load_blas(index);

	distrust_stranger(heap, index);
	progress_phase(NULL, PHASE_SAMPLE, 0);
	sample = sample_for_build(heap, index, info->ii_Concurrent,
							  Max(Min(fitting, MAX_QUERIES), 1));

	build->heap = heap;
	build->index = index;
	build->shared = prepare(heap, index, info);
	build->layout = format_layout(&build->shared->meta.shape);

	files = PointerGetDatum(&build->shared->files);
	PG_ENSURE_ERROR_CLEANUP(delete_files, files);
	run_build(build, info, &sample, result);
	PG_END_ENSURE_ERROR_CLEANUP(delete_files, files);
	delete_files(0, files);
	succession_note_build(heap, index, info->ii_Concurrent);

	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return result;
}
