/*
 * worker.c
 *	  The background worker, which maintains one database's indexes and exits.
 *
 * It reads the catalogs and our indexes' own pages.  It reads no table and no
 * sample, and evaluates no expression, so no user's code runs in it.  It holds
 * no snapshot while it works, and gives up as soon as anyone waits for it.
 */
#include "postgres.h"

#include "access/heapam.h"
#include "access/relation.h"
#include "access/xact.h"
#include "catalog/index.h"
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

static Relation current_table;
static Relation current_index;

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
 * not be asked about a weak lock, which may have taken the fast path.  A rival
 * moves it to the shared table first, so mostly one look at that will do.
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

/* A concurrent build or drop waits for our transaction, not for its locks. */
static bool
transaction_is_awaited(void)
{
	bool awaited;

	LWLockAcquire(&MyProc->fpInfoLock, LW_SHARED);
	awaited = !MyProc->fpVXIDLock;
	LWLockRelease(&MyProc->fpInfoLock);
	return awaited;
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
	if (relation_is_wanted(current_table, AccessShareLock) ||
		relation_is_wanted(current_index, RowExclusiveLock) ||
		transaction_is_awaited())
		ereport(ERROR, errcode(ERRCODE_QUERY_CANCELED),
				errmsg("canceling maintenance of index \"%s\"",
					   RelationGetRelationName(current_index)),
				errdetail("Another command is waiting for it."));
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
			form->relpersistence != RELPERSISTENCE_TEMP)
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
maintain_index(Oid index)
{
	Oid table = IndexGetRelation(index, true);
	bool worked = false;

	if (!OidIsValid(table) ||
		!ConditionalLockRelationOid(table, AccessShareLock) ||
		!ConditionalLockRelationOid(index, RowExclusiveLock) ||
		IndexGetRelation(index, true) != table)
		return false;
	current_table = relation_open(table, NoLock);
	current_index = relation_open(index, NoLock);
	if (current_index->rd_index->indisvalid)
	{
		pgstat_report_activity(
			STATE_RUNNING,
			psprintf(
				"ooddiskann: maintaining index %s",
				quote_qualified_identifier(
					get_namespace_name(RelationGetNamespace(current_index)),
					RelationGetRelationName(current_index))));
		InvalidateCatalogSnapshot();
		worked = maintenance_run(current_index,
								 &(Maintainer) {.pause = pause_and_yield});
	}
	relation_close(current_index, NoLock);
	relation_close(current_table, NoLock);
	return worked;
}

/* Returns whether it did any work.  An error is logged and noted. */
static bool
try_index(Visit *visit, Oid index)
{
	MemoryContext caller = CurrentMemoryContext;
	volatile bool worked = false;

	PG_TRY();
	{
		SetCurrentStatementStartTimestamp();
		StartTransactionCommand();
		worked = maintain_index(index);
		CommitTransactionCommand();
	}
	PG_CATCH();
	{
		HOLD_INTERRUPTS();
		EmitErrorReport();
		AbortOutOfAnyTransaction();
		MemoryContextSwitchTo(caller);
		FlushErrorState();
		RESUME_INTERRUPTS();
		visit->failed = lappend_oid(visit->failed, index);
		visit->leave_at = visit->retry_at = from_now(FAILURE_LINGER_MS);
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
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
			 !seat_is_taken(SEAT_NEXT));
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
take_seat(Seat seat, Oid database)
{
	LOCKTAG tag = seat_lock_tag(seat, database);

	return LockAcquire(&tag, ExclusiveLock, true, true) !=
		   LOCKACQUIRE_NOT_AVAIL;
}

static void
leave_seats(int code, Datum arg)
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
	LOCKTAG next = seat_lock_tag(SEAT_NEXT, database);

	before_shmem_exit(leave_seats, 0);
	if (!take_seat(SEAT_DATABASE, database))
		return false;

	/* Another may only be passing through. */
	if (!take_seat(SEAT_NEXT, database))
	{
		nap();
		if (!take_seat(SEAT_NEXT, database))
			return false;
	}
	while (!take_seat(SEAT_WORKING, database))
		nap();
	LockRelease(&next, ExclusiveLock, true);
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
