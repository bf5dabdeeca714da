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

/* It stays this long after an error, which keeps another from repeating it. */
#define FAILURE_LINGER_MS 5000

extern PGDLLEXPORT void ooddiskann_maintenance_worker(Datum database);

static Relation current_table;
static Relation current_index;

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
	}
	if (!ooddiskann_auto_maintain || database_is_wanted())
		proc_exit(0);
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
	if (LockHasWaitersRelation(current_table, AccessShareLock) ||
		LockHasWaitersRelation(current_index, RowExclusiveLock) ||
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

/* Returns whether it did any work.  An error is logged, and sets *failed. */
static bool
try_index(Oid index, bool *failed)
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
		MemoryContextSwitchTo(caller);
		EmitErrorReport();
		AbortOutOfAnyTransaction();
		FlushErrorState();
		RESUME_INTERRUPTS();
		*failed = true;
	}
	PG_END_TRY();
	MemoryContextSwitchTo(caller);
	return worked;
}

/* Goes over the indexes until none has had work for a while. */
static void
serve_database(void)
{
	TimestampTz leave_at =
		TimestampTzPlusMilliseconds(GetCurrentTimestamp(), WORKER_LINGER_MS);
	TimestampTz listed_at = 0;
	List *indexes = NIL;
	List *failed = NIL;

	for (;;)
	{
		bool last = GetCurrentTimestamp() >= leave_at;
		bool worked = false;
		ListCell *cell;

		if (last || TimestampDifferenceExceeds(
						listed_at, GetCurrentTimestamp(), WORKER_LINGER_MS))
		{
			list_free(indexes);
			indexes = list_indexes();
			listed_at = GetCurrentTimestamp();
		}
		foreach (cell, indexes)
		{
			bool failure = false;

			exit_if_unwanted();
			if (list_member_oid(failed, lfirst_oid(cell)) ||
				!(try_index(lfirst_oid(cell), &failure) || failure))
				continue;
			worked = true;
			if (failure)
				failed = lappend_oid(failed, lfirst_oid(cell));
			leave_at = Max(
				leave_at, TimestampTzPlusMilliseconds(
							  GetCurrentTimestamp(),
							  failure ? FAILURE_LINGER_MS : WORKER_LINGER_MS));
		}
		if (worked)
			continue;
		if (last)
			return;

		pgstat_report_activity(STATE_IDLE, NULL);
		(void) WaitLatch(MyLatch,
						 WL_LATCH_SET | WL_TIMEOUT | WL_EXIT_ON_PM_DEATH,
						 NAP_MS, PG_WAIT_EXTENSION);
		ResetLatch(MyLatch);
		exit_if_unwanted();
	}
}

static void
override(const char *name, const char *value)
{
	SetConfigOption(name, value, PGC_SUSET, PGC_S_OVERRIDE);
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
	if (autovacuum_vac_cost_delay >= 0)
		override("vacuum_cost_delay",
				 psprintf("%g", autovacuum_vac_cost_delay));
	if (autovacuum_vac_cost_limit > 0)
		override("vacuum_cost_limit",
				 psprintf("%d", autovacuum_vac_cost_limit));
	compat_start_vacuum_costs();
}

void
ooddiskann_maintenance_worker(Datum database)
{
	LOCKTAG tag = worker_lock_tag();

	pqsignal(SIGTERM, die);
	pqsignal(SIGHUP, SignalHandlerForConfigReload);
	BackgroundWorkerUnblockSignals();
	BackgroundWorkerInitializeConnectionByOid(DatumGetObjectId(database),
											  InvalidOid, 0);
	MemoryContextSwitchTo(TopMemoryContext);
	take_settings();

	/* Launchers hold the lock too, for an instant. */
	for (int tries = 0; tries < 3; tries++)
	{
		if (LockAcquire(&tag, ExclusiveLock, true, true) !=
			LOCKACQUIRE_NOT_AVAIL)
		{
			serve_database();
			break;
		}
		pg_usleep(1000);
	}
	proc_exit(0);
}
