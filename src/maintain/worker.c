/*
 * worker.c
 *	  The background worker, which maintains one database's indexes and exits.
 *
 * It reads the catalogs and our indexes' own pages.  It reads no table and no
 * sample, and evaluates no expression, so no user's code runs in it.  It holds
 * no snapshot while it works, and gives up as soon as anyone waits for it.
 *
 * It does not lock the table.  Whatever drops or rewrites that locks the index
 * too, and VACUUM, which never queues for its lock, can then truncate it.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/relation.h"
#include "access/xact.h"
#include "access/xlog.h"
#include "catalog/pg_database.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "postmaster/autovacuum.h"
#include "postmaster/bgworker.h"
#include "postmaster/interrupt.h"
#include "storage/ipc.h"
#include "storage/proc.h"
#include "tcop/tcopprot.h"
#include "utils/builtins.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/timestamp.h"

#include "cache/area.h"
#include "catalog/settings.h"
#include "compat.h"
#include "maintain/launcher.h"
#include "maintain/pass.h"

/* How often it looks for work when idle, and for waiters when busy. */
#define NAP_MS 50

/* With no more indexes than this, it watches all of them between rounds. */
#define FEW_INDEXES 16

/* It stays this long after an error, which keeps another from repeating it. */
#define FAILURE_LINGER_MS 5000

extern PGDLLEXPORT void ooddiskann_maintenance_worker(Datum database);

/* Its stay in a database. */
typedef struct Visit
{
	List *active; /* the indexes that it watches until the round ends */
	List *failed; /* those that are left alone until retry_at */
	TimestampTz retry_at;
	TimestampTz leave_at;
} Visit;

/* The attempt that is under way.  It outlasts an abort. */
typedef struct Attempt
{
	Relation index; /* NULL unless it was opened; not to be used after */
	LOCKMODE lock;
	RelFileLocator file;
	NameData name;
	bool gave_way;
} Attempt;

static Attempt attempt;

static void
override(const char *name, const char *value)
{
	SetConfigOption(name, value, PGC_SUSET, PGC_S_OVERRIDE);
}

static void
take_costs(void)
{
	if (autovacuum_vac_cost_delay >= 0)
		override("vacuum_cost_delay",
				 psprintf("%g", autovacuum_vac_cost_delay));
	if (autovacuum_vac_cost_limit > 0)
		override("vacuum_cost_limit",
				 psprintf("%d", autovacuum_vac_cost_limit));
	compat_start_vacuum_costs();
}

/* DROP DATABASE and its like take this lock, and then wait for us to leave. */
static bool
database_is_wanted(void)
{
	LOCKTAG tag;

	SET_LOCKTAG_OBJECT(tag, InvalidOid, DatabaseRelationId, MyDatabaseId, 0);
	if (LockAcquire(&tag, RowExclusiveLock, true, true) ==
		LOCKACQUIRE_NOT_AVAIL)
		return true;
	LockRelease(&tag, RowExclusiveLock, true);
	return false;
}

/*
 * Does anyone wait for a lock that conflicts with ours?  LockHasWaiters() must
 * not be asked about a weak lock, which may have taken the fast path.  A
 * waiter moves it to the shared table first, so mostly one look at that will
 * do.
 */
static bool
relation_is_wanted(Relation relation, LOCKMODE held)
{
	bool wanted = false;
	LockData *locks;
	LOCKTAG tag;

	SET_LOCKTAG_RELATION(tag, MyDatabaseId, RelationGetRelid(relation));
	if (LockWaiterCount(&tag) < 2)
		return false;
	locks = GetLockStatusData();
	for (int i = 0; i < locks->nelements; i++)
		wanted |= memcmp(&locks->locks[i].locktag, &tag, sizeof(tag)) == 0 &&
				  locks->locks[i].waitLockMode != NoLock &&
				  DoLockModesConflict(locks->locks[i].waitLockMode, held);
	pfree(locks->locks);
	pfree(locks);
	return wanted;
}

/* A concurrent build may wait for our transaction, not for its locks. */
static bool
transaction_is_awaited(void)
{
	VirtualTransactionId transaction;
	LOCKTAG tag;

	GET_VXID_FROM_PGPROC(transaction, *MyProc);
	SET_LOCKTAG_VIRTUALTRANSACTION(tag, transaction);
	return LockWaiterCount(&tag) > 1;
}

static void
exit_if_unwanted(void)
{
	CHECK_FOR_INTERRUPTS();
	if (ConfigReloadPending)
	{
		ConfigReloadPending = false;
		ProcessConfigFile(PGC_SIGHUP);
		take_costs();
	}
	if (!ooddiskann_auto_maintain || database_is_wanted())
		proc_exit(0);
}

static void
nap(void)
{
	(void) WaitLatch(MyLatch, WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
					 NAP_MS, PG_WAIT_EXTENSION);
	ResetLatch(MyLatch);
	CHECK_FOR_INTERRUPTS();
}

static TimestampTz
from_now(int milliseconds)
{
	return TimestampTzPlusMilliseconds(GetCurrentTimestamp(), milliseconds);
}

/* A Maintainer's "pause". */
static void
pause_and_yield(void)
{
	static TimestampTz looked_at;
	TimestampTz now;

	compat_vacuum_delay_point();
	now = GetCurrentTimestamp();
	if (now >= looked_at &&
		!TimestampDifferenceExceeds(looked_at, now, NAP_MS))
		return;
	looked_at = now;

	exit_if_unwanted();
	pgstat_report_wal(false);
	area_end_wait(RelationGetRelid(attempt.index));

	/* try_index() does not report this as an error. */
	attempt.gave_way = relation_is_wanted(attempt.index, attempt.lock) ||
					   transaction_is_awaited();
	if (attempt.gave_way)
		ereport(ERROR, errcode(ERRCODE_QUERY_CANCELED),
				errmsg_internal("giving way to another command"));
	InvalidateCatalogSnapshot();
}

/* The OIDs of this database's indexes that others can open. */
static List *
list_indexes(void)
{
	MemoryContext caller = CurrentMemoryContext;
	List *indexes = NIL;
	ScanKeyData key;
	Relation catalog;
	TableScanDesc scan;
	HeapTuple tuple;

	StartTransactionCommand();
	ScanKeyInit(&key, Anum_pg_class_relam, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(get_index_am_oid("ooddiskann", true)));
	catalog = table_open(RelationRelationId, AccessShareLock);
	scan = table_beginscan_catalog(catalog, 1, &key);
	while ((tuple = heap_getnext(scan, ForwardScanDirection)) != NULL)
	{
		Form_pg_class form = (Form_pg_class) GETSTRUCT(tuple);
		MemoryContext transaction = MemoryContextSwitchTo(caller);

		if (form->relkind == RELKIND_INDEX &&
			(form->relpersistence == RELPERSISTENCE_PERMANENT ||
			 (form->relpersistence == RELPERSISTENCE_UNLOGGED &&
			  !RecoveryInProgress())))
			indexes = lappend_oid(indexes, form->oid);
		MemoryContextSwitchTo(transaction);
	}
	table_endscan(scan);
	table_close(catalog, AccessShareLock);
	CommitTransactionCommand();
	MemoryContextSwitchTo(caller);
	return indexes;
}

/* Passes over an index that is locked, invalid or gone. */
static bool
maintain_index(Oid id)
{
	LOCKMODE lock = RecoveryInProgress() ? AccessShareLock : RowExclusiveLock;
	bool worked = false;
	Relation index;

	if (!ConditionalLockRelationOid(id, lock) ||
		(index = try_relation_open(id, NoLock)) == NULL)
		return false;
	if (index->rd_rel->relam == get_index_am_oid("ooddiskann", true) &&
		index->rd_rel->relkind == RELKIND_INDEX && index->rd_index->indisvalid)
	{
		attempt = (Attempt) {index, lock, RelationLocator(index),
							 index->rd_rel->relname};
		pgstat_report_activity(
			STATE_RUNNING,
			psprintf("ooddiskann: maintaining index %s",
					 quote_qualified_identifier(
						 get_namespace_name(RelationGetNamespace(index)),
						 RelationGetRelationName(index))));
		InvalidateCatalogSnapshot();
		worked =
			maintenance_run(index, &(Maintainer) {.pause = pause_and_yield});
		area_end_wait(id);
	}
	relation_close(index, NoLock);
	return worked;
}

/* Ends an attempt that has raised an error, in the caller's memory context. */
static void
abandon_attempt(Oid index)
{
	MemoryContext caller = CurrentMemoryContext;
	ErrorData *error = CopyErrorData();

	HOLD_INTERRUPTS();
	if (!attempt.gave_way)
		EmitErrorReport();
	AbortOutOfAnyTransaction();
	MemoryContextSwitchTo(caller);
	FlushErrorState();
	RESUME_INTERRUPTS();

	if (attempt.gave_way)
		ereport(
			LOG,
			errmsg("maintenance of index \"%s\" gave way to another command",
				   NameStr(attempt.name)));
	else if (attempt.index != NULL)
		area_note_failure(index, attempt.file, error->message);
	FreeErrorData(error);
}

/* Returns whether it did any work. */
static bool
try_index(Visit *visit, Oid index)
{
	MemoryContext caller = CurrentMemoryContext;
	volatile bool worked = false;

	attempt = (Attempt) {0};
	PG_TRY();
	{
		SetCurrentStatementStartTimestamp();
		StartTransactionCommand();
		worked = maintain_index(index);
		CommitTransactionCommand();
	}
	PG_CATCH();
	{
		MemoryContextSwitchTo(caller);
		abandon_attempt(index);
		visit->failed = lappend_oid(visit->failed, index);
		visit->leave_at = visit->retry_at = from_now(FAILURE_LINGER_MS);
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
	(void) pgstat_report_stat(false);
	return worked;
}

/* Frees the list.  Returns whether any of the indexes had work. */
static bool
try_indexes(Visit *visit, List *indexes)
{
	bool worked = false;
	ListCell *cell;

	foreach (cell, indexes)
	{
		Oid index = lfirst_oid(cell);

		exit_if_unwanted();
		if (list_member_oid(visit->failed, index) || !try_index(visit, index))
			continue;
		worked = true;
		visit->active = list_append_unique_oid(visit->active, index);
		visit->leave_at = Max(visit->leave_at, from_now(WORKER_LINGER_MS));
	}
	list_free(indexes);

	/* Only other work keeps it here long enough to try those again. */
	if (worked && GetCurrentTimestamp() >= visit->retry_at)
	{
		list_free(visit->failed);
		visit->failed = NIL;
	}
	return worked;
}

static void
try_all_indexes(Visit *visit)
{
	List *indexes = list_indexes();

	list_free(visit->active);
	visit->active =
		list_length(indexes) <= FEW_INDEXES ? list_copy(indexes) : NIL;
	(void) try_indexes(visit, indexes);
}

/*
 * Looks at all indexes now and then, and at the active ones in between, until
 * none has had work for a while or another database has waited for its turn.
 */
static void
serve_database(void)
{
	Visit visit = {.leave_at = from_now(WORKER_LINGER_MS)};

	try_all_indexes(&visit);
	do
	{
		TimestampTz next_round = from_now(WORKER_LINGER_MS);

		while (GetCurrentTimestamp() < next_round)
		{
			if (try_indexes(&visit, list_copy(visit.active)))
				continue;
			pgstat_report_activity(STATE_IDLE, NULL);
			nap();
			exit_if_unwanted();
		}
		try_all_indexes(&visit);
	} while (GetCurrentTimestamp() < visit.leave_at &&
			 !worker_lock_is_held(WORKER_LOCK_QUEUE));
}

/* As autovacuum does, whatever a database's owner has set. */
static void
take_settings(void)
{
	override("search_path", "");
	override("zero_damaged_pages", "off");
	override("lock_timeout", "0");
	override("default_transaction_isolation", "read committed");
	if (GetConfigOption("transaction_timeout", true, false) != NULL)
		override("transaction_timeout", "0");
	take_costs();
}

static bool
try_worker_lock(WorkerLock lock, Oid database)
{
	LOCKTAG tag = worker_lock_tag(lock, database);

	return LockAcquire(&tag, ExclusiveLock, true, true) !=
		   LOCKACQUIRE_NOT_AVAIL;
}

static void
release_worker_locks(int code, Datum arg)
{
	LockReleaseAll(USER_LOCKMETHOD, true);
}

/*
 * Returns false if the line is full.  This comes before connecting, so that a
 * worker that only waits is in nobody's way.
 */
static bool
wait_for_turn(Oid database)
{
	LOCKTAG queue = worker_lock_tag(WORKER_LOCK_QUEUE, database);

	before_shmem_exit(release_worker_locks, 0);
	if (!try_worker_lock(WORKER_LOCK_DATABASE, database))
		return false;

	/* Another may only be passing through. */
	if (!try_worker_lock(WORKER_LOCK_QUEUE, database))
	{
		nap();
		if (!try_worker_lock(WORKER_LOCK_QUEUE, database))
			return false;
	}
	while (!try_worker_lock(WORKER_LOCK_ACTIVE, database))
		nap();
	LockRelease(&queue, ExclusiveLock, true);
	return true;
}

void
ooddiskann_maintenance_worker(Datum database)
{
	pqsignal(SIGTERM, die);
	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	BackgroundWorkerUnblockSignals();
	if (!wait_for_turn(DatumGetObjectId(database)))
		proc_exit(0);

	BackgroundWorkerInitializeConnectionByOid(
		DatumGetObjectId(database), InvalidOid, BGWORKER_BYPASS_ALLOWCONN);
	MemoryContextSwitchTo(TopMemoryContext);
	take_settings();
	serve_database();
	proc_exit(0);
}
