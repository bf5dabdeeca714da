/*
 * parallel.c
 *	  Running a build's job on parallel workers, or alone.
 */
#include "postgres.h"

#include "access/parallel.h"
#include "access/table.h"
#include "access/xact.h"
#include "mb/pg_wchar.h"
#include "miscadmin.h"
#include "optimizer/clauses.h"
#include "optimizer/paths.h"
#include "storage/barrier.h"
#include "tcop/tcopprot.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/wait_event.h"

#include "backend/local_team.h"
#include "backend/shared_memory.h"
#include "compat.h"
#include "cache/huge_pages.h"
#include "create/state.h"

#define PARALLEL_KEY UINT64CONST(0x00DD15CA00000001)

/* A process costs some memory beyond the team's, so each wants this much. */
#define MEMBER_KILOBYTES 8192

/* Enough for the server's own segment for a parallel operation. */
#define CONTEXT_BYTES (1024 * 1024)

typedef struct ParallelBuild
{
	BuildShared shared;
	BuildJob job;
	dsm_handle memory;
	TeamCounters counters;
	Barrier barrier;

	/* The leader sets this once it knows how many workers it got. */
	pg_atomic_uint32 members;
	ConditionVariable counted;

	char query[FLEXIBLE_ARRAY_MEMBER]; /* for pg_stat_activity */
} ParallelBuild;

extern PGDLLEXPORT void ooddiskann_build_worker(dsm_segment *segment,
												shm_toc *toc);

static bool
expressions_are_parallel_safe(Relation index)
{
	PlannerInfo *root = makeNode(PlannerInfo);

	root->glob = makeNode(PlannerGlobal);
	return is_parallel_safe(root,
							(Node *) RelationGetIndexExpressions(index)) &&
		   is_parallel_safe(root, (Node *) RelationGetIndexPredicate(index));
}

/*
 * The processes to build with, this one included.  plan_create_index_workers()
 * would count neither out-of-line vectors nor how much more work a row is for
 * us than for a B-tree.
 */
int
parallel_members(Relation heap, Relation index)
{
	int64 workers = RelationGetParallelWorkers(heap, -1);

	if (!IsUnderPostmaster || IsInParallelMode() || !ActiveSnapshotSet() ||
		RelationUsesLocalBuffers(heap) ||
		!expressions_are_parallel_safe(index))
		return 1;
	if (workers < 0)
	{
		uint64 blocks = RelationGetNumberOfBlocks(heap);

		if (OidIsValid(heap->rd_rel->reltoastrelid))
		{
			Relation toast =
				table_open(heap->rd_rel->reltoastrelid, AccessShareLock);

			blocks += RelationGetNumberOfBlocks(toast);
			table_close(toast, AccessShareLock);
		}
		workers = (int64) blocks / Max(min_parallel_table_scan_size / 4, 1);
		workers = Min(workers, maintenance_work_mem / MEMBER_KILOBYTES - 1);
	}
	workers = Min(workers, max_parallel_maintenance_workers);
	return (int) Min(Max(workers, 0) + 1, MAX_MEMBERS);
}

static void
wait_for_team(Team *team)
{
	ParallelBuild *parallel =
		(ParallelBuild *) ((char *) team->counters -
						   offsetof(ParallelBuild, counters));

	(void) BarrierArriveAndWait(&parallel->barrier, PG_WAIT_EXTENSION);
}

static void
run_as_member(ParallelBuild *parallel, Build *build, dsm_segment *memory,
			  int rank)
{
	Team team =
		backend_team(huge_pages_view(memory), dsm_segment_map_length(memory));

	team.rank = rank;
	team.size = (int) pg_atomic_read_u32(&parallel->members);
	team.counters = &parallel->counters;
	team.wait = wait_for_team;
	huge_pages_request(team.memory, team.capacity, rank, team.size);
	team_barrier(&team);
	job_run(build, parallel->job, &team);
}

void
ooddiskann_build_worker(dsm_segment *segment, shm_toc *toc)
{
	ParallelBuild *parallel = shm_toc_lookup(toc, PARALLEL_KEY, false);
	bool concurrent = parallel->shared.concurrent;
	LOCKMODE heap_lock = concurrent ? ShareUpdateExclusiveLock : ShareLock;
	LOCKMODE index_lock = concurrent ? RowExclusiveLock : AccessExclusiveLock;
	dsm_segment *memory = dsm_attach(parallel->memory);
	Build build = {.shared = &parallel->shared,
				   .layout = format_layout(&parallel->shared.meta.shape)};

	if (memory == NULL)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("could not map the memory of an ooddiskann build"));
	debug_query_string = pstrdup(parallel->query);
	pgstat_report_activity(STATE_RUNNING, debug_query_string);
	build.heap = table_open(parallel->shared.heap, heap_lock);
	build.index = index_open(parallel->shared.index, index_lock);
	files_open(&build, false);

	while (pg_atomic_read_u32(&parallel->members) == 0)
		ConditionVariableSleep(&parallel->counted, PG_WAIT_EXTENSION);
	ConditionVariableCancelSleep();
	pg_read_barrier();
	run_as_member(parallel, &build, memory, ParallelWorkerNumber + 1);

	files_close(&build);
	index_close(build.index, index_lock);
	table_close(build.heap, heap_lock);
	dsm_detach(memory);
}

static ParallelBuild *
create_shared(ParallelContext *context, const Build *build, BuildJob job,
			  dsm_segment *memory)
{
	const char *query = debug_query_string ? debug_query_string : "";
	Size length = Min(strlen(query), (Size) pgstat_track_activity_query_size);
	Size size = offsetof(ParallelBuild, query) + length + 1;
	ParallelBuild *parallel;

	shm_toc_estimate_chunk(&context->estimator, size);
	shm_toc_estimate_keys(&context->estimator, 1);
	InitializeParallelDSM(context);

	parallel = memset(shm_toc_allocate(context->toc, size), 0, size);
	parallel->shared = *build->shared;
	parallel->job = job;
	parallel->memory = dsm_segment_handle(memory);
	pg_atomic_init_u32(&parallel->members, 0);
	ConditionVariableInit(&parallel->counted);
	memcpy(parallel->query, query,
		   pg_mbcliplen(query, (int) length, (int) length));
	shm_toc_insert(context->toc, PARALLEL_KEY, parallel);
	return parallel;
}

/* Returns how many took part.  Alone, the leader uses the same memory. */
static int
run_parallel(Build *build, BuildJob job, int members, dsm_segment *memory)
{
	BuildShared *own = build->shared;
	ParallelContext *context;
	ParallelBuild *parallel;

	EnterParallelMode();
	context = CreateParallelContext("ooddiskann", "ooddiskann_build_worker",
									members - 1);
	parallel = create_shared(context, build, job, memory);
	LaunchParallelWorkers(context);

	members = context->nworkers_launched + 1;
	BarrierInit(&parallel->barrier, members);
	pg_write_barrier();
	pg_atomic_write_u32(&parallel->members, members);
	ConditionVariableBroadcast(&parallel->counted);
	WaitForParallelWorkersToAttach(context);
	if (members == 1)
		ereport(
			NOTICE,
			errmsg("building index \"%s\" without parallel workers",
				   RelationGetRelationName(build->index)),
			errdetail("No worker process was available."),
			errhint("Raise max_parallel_workers or max_worker_processes."));
	else
		ereport(DEBUG1,
				errmsg_internal(
					"building index \"%s\" with %d parallel workers",
					RelationGetRelationName(build->index), members - 1));

	build->shared = &parallel->shared;
	run_as_member(parallel, build, memory, 0);
	WaitForParallelWorkersToFinish(context);
	*own = parallel->shared;
	build->shared = own;

	DestroyParallelContext(context);
	ExitParallelMode();
	return members;
}

static dsm_segment *
create_memory(const Build *build, Size size)
{
	dsm_segment *reserve = try_dsm_create(CONTEXT_BYTES);
	dsm_segment *memory = reserve ? try_dsm_create(size) : NULL;

	if (reserve != NULL)
		dsm_detach(reserve);
	if (memory == NULL)
		ereport(
			NOTICE,
			errmsg("building index \"%s\" without parallel workers",
				   RelationGetRelationName(build->index)),
			errdetail("The system refused %zu kB of shared memory.",
					  (size + CONTEXT_BYTES) / 1024),
			errhint("Enlarge /dev/shm (in Docker, with --shm-size), or lower "
					"maintenance_work_mem."));
	return memory;
}

/* Runs a job with at most "members" processes; returns how many took part. */
int
parallel_run(Build *build, BuildJob job, int members)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann job", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	dsm_segment *memory = NULL;

	while (members > 1 && job_memory(build->shared, job, members) >
							  (Size) maintenance_work_mem * 1024)
		members--;
	if (members > 1)
		memory = create_memory(build, job_memory(build->shared, job, members));

	if (memory != NULL)
	{
		members = run_parallel(build, job, members, memory);
		dsm_detach(memory);
	}
	else
	{
		Team team = local_team(job_memory(build->shared, job, 1));

		huge_pages_advise(team.memory, team.capacity);
		job_run(build, job, &team);
		members = 1;
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return members;
}
