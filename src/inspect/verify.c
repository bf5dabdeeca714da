/*
 * verify.c
 *	  ooddiskann_verify(): keeping VACUUM out while an index is checked.
 *
 * On a primary, LOCK_VACUUM does that, and lets writers go on.  Waiting for
 * VACUUM's lock on the table instead would deadlock with a concurrent build,
 * which has that lock and waits for our snapshot.  Nothing stops replay on a
 * standby, so a finding there counts only if no record was replayed while it
 * was made.
 */
#include "postgres.h"

#include "access/xact.h"
#include "access/xlog.h"
#include "access/xlogrecovery.h"
#include "fmgr.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "backend/subtransaction.h"
#include "inspect/verify_structure.h"

#define STANDBY_ATTEMPTS 5

static void
verify_once(void *index)
{
	OpenIndex target =
		open_index(*(const Oid *) index, ACCESS_ROWS, AccessShareLock);
	bool primary = !RecoveryInProgress();
	Snapshot snapshot;
	RowCheck *rows;
	Store *store;

	if (primary)
		store_lock(target.index, LOCK_VACUUM, ShareLock);

	/*
	 * Every row that this sees is in the index by now.  The transaction's own
	 * snapshot could predate the index, and see rows that it rightly lacks.
	 */
	snapshot = RegisterSnapshot(GetLatestSnapshot());
	become_index_owner(&target);
	store = store_open(target.index);
	store->strategy = GetAccessStrategy(BAS_BULKREAD);
	rows = row_check_begin(&target, store);
	verify_structure(store, rows);
	row_check_finish(rows, snapshot);
	UnregisterSnapshot(snapshot);
	if (primary)
		store_unlock(target.index, LOCK_VACUUM, ShareLock);
	close_index(&target);
}

/* Returns NULL if the index is sound, or a finding that replay may explain. */
static ErrorData *
verify_beside_replay(Oid index)
{
	XLogRecPtr replayed = GetXLogReplayRecPtr(NULL);
	ErrorData *error = try_in_subtransaction(verify_once, &index);

	/* The current position moves as soon as a record starts to be replayed. */
	if (error != NULL &&
		(error->sqlerrcode != ERRCODE_INDEX_CORRUPTED ||
		 (GetCurrentReplayRecPtr(NULL) == replayed && RecoveryInProgress())))
		ReThrowError(error);
	return error;
}

static void
verify_index(Oid index)
{
	for (int tries = 1; RecoveryInProgress(); tries++)
	{
		ErrorData *finding = verify_beside_replay(index);

		if (finding == NULL)
			return;
		if (tries == STANDBY_ATTEMPTS)
			ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
					errmsg("could not verify index \"%s\" while WAL is being "
						   "replayed",
						   get_rel_name(index)),
					errdetail("Each of %d attempts found a fault that replay "
							  "may explain. The last was: %s.",
							  tries, finding->message),
					errhint("Call pg_wal_replay_pause() and try again."));
	}
	verify_once(&index);
}

PG_FUNCTION_INFO_V1(ooddiskann_verify);

Datum
ooddiskann_verify(PG_FUNCTION_ARGS)
{
	List *leaves = index_leaves(PG_GETARG_OID(0), ACCESS_ROWS);
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann verify", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	ListCell *cell;

	foreach (cell, leaves)
	{
		verify_index(lfirst_oid(cell));
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	PG_RETURN_VOID();
}
