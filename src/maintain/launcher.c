/*
 * launcher.c
 *	  Starting the background worker when work is due.
 *
 * Nothing is preloaded and nothing polls: whoever inserts or searches sees the
 * metapage anyway.  A request that is lost is made again by the next of them.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "miscadmin.h"
#include "postmaster/bgworker.h"
#include "storage/lmgr.h"
#include "utils/timestamp.h"

#include "cache/area.h"
#include "catalog/settings.h"
#include "maintain/due.h"
#include "maintain/launcher.h"
#include "maintain/live_queries.h"

/* A backend asks at most this often, while a worker is sure to be there. */
#define REQUEST_INTERVAL_USECS (WORKER_LINGER_MS * 1000 / 4)

/* A wait for the worker is logged once it has lasted this long. */
#define LONG_WAIT_SECONDS 10

static TimestampTz requested_at;
static bool wanted_at_commit;

/*
 * Each is an advisory lock, since an error releases no such session lock, of
 * a class that SQL cannot name.
 */
LOCKTAG
worker_lock_tag(WorkerLock lock, Oid database)
{
	LOCKTAG tag;

	SET_LOCKTAG_ADVISORY(tag,
						 lock == WORKER_LOCK_DATABASE ? database : InvalidOid,
						 FORMAT_MAGIC, lock, 0);
	return tag;
}

/* It takes no lock and raises no error. */
bool
worker_lock_is_held(WorkerLock lock)
{
	LOCKTAG tag = worker_lock_tag(lock, MyDatabaseId);

	return LockWaiterCount(&tag) > 0;
}

/*
 * Returns whether this database has a worker, or is about to.  It raises no
 * error.
 */
bool
launcher_start_worker(void)
{
	BackgroundWorker worker = {
		.bgw_name = "ooddiskann maintenance",
		.bgw_type = "ooddiskann maintenance",
		.bgw_flags =
			BGWORKER_SHMEM_ACCESS | BGWORKER_BACKEND_DATABASE_CONNECTION,
		.bgw_start_time = BgWorkerStart_ConsistentState,
		.bgw_restart_time = BGW_NEVER_RESTART,
		.bgw_library_name = "$libdir/ooddiskann",
		.bgw_function_name = "ooddiskann_maintenance_worker",
		.bgw_main_arg = ObjectIdGetDatum(MyDatabaseId)};

	return worker_lock_is_held(WORKER_LOCK_DATABASE) ||
		   (!worker_lock_is_held(WORKER_LOCK_QUEUE) &&
			RegisterDynamicBackgroundWorker(&worker, NULL));
}

static void
report_long_wait(Relation index)
{
	bool busy = worker_lock_is_held(WORKER_LOCK_ACTIVE);

	ereport(
		LOG, errhidestmt(true), errhidecontext(true),
		errmsg("index \"%s\" has waited more than %d seconds for maintenance",
			   RelationGetRelationName(index), LONG_WAIT_SECONDS),
		busy ? errdetail("The worker is busy with other indexes.")
			 : errdetail("No background worker could be started."),
		busy
			? errhint(
				  "Lower autovacuum_vacuum_cost_delay, or call ooddiskann_maintain().")
			: errhint(
				  "Raise max_worker_processes, or call ooddiskann_maintain()."));
}

static void
request(const Store *store)
{
	TimestampTz now = GetCurrentTimestamp();

	/* No other process can open an index that we have made or truncated. */
	if (CheckRelationLockedByMe(store->index, AccessExclusiveLock, false))
		wanted_at_commit = true;
	else if (now < requested_at ||
			 now >= requested_at + REQUEST_INTERVAL_USECS)
	{
		requested_at = now;
		if (area_note_wait(store, LONG_WAIT_SECONDS * USECS_PER_SEC))
			report_long_wait(store->index);
		(void) launcher_start_worker();
	}
}

static void
notice(const Store *store, bool news)
{
	news |= due_for_rows(store) != 0 || store->meta.upkeep.unfinished > 0;
	if (!news || !ooddiskann_auto_maintain ||
		RelationUsesLocalBuffers(store->index) ||
		!store->index->rd_index->indisvalid || IsBinaryUpgrade)
		return;
	if (due_now(store) != 0)
		request(store);
}

/* Call this after changing an index, with no lock of ours held. */
void
launcher_notice_rows(const Store *store)
{
	notice(store, false);
}

/* Likewise after a build, which may have the old index's queries to learn. */
void
launcher_notice_build(const Store *store)
{
	if (live_queries_counts(store).recent > 0 || store->meta.drawn.size > 0)
		notice(store, due_notice_query(store));
}

/* And this for each query, which the index may learn from. */
void
launcher_notice_query(const Store *store, const float *query)
{
	/* Measurements and maintenance commands are not the index's traffic. */
	if (InSecurityRestrictedOperation())
		notice(store, false);
	else
	{
		live_queries_observe(store, query);
		notice(store, due_notice_query(store));
	}
}

static void
at_transaction_end(XactEvent event, void *arg)
{
	if (event == XACT_EVENT_PRE_COMMIT)
		return;
	if (event == XACT_EVENT_COMMIT && wanted_at_commit)
		(void) launcher_start_worker();
	wanted_at_commit = false;
}

void
launcher_init(void)
{
	RegisterXactCallback(at_transaction_end, NULL);
}
