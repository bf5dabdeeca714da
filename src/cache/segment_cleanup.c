/*
 * segment_cleanup.c
 *	  Retiring the shared segments of indexes whose files have gone.
 *
 * The server tells an access method nothing of a DROP, so we watch the files
 * that transactions delete.  segments_sweep() finds what we cannot see here.
 */
#include "postgres.h"

#include "access/xact.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_database.h"
#include "catalog/storage.h"

#include "cache/segment_cleanup.h"
#include "cache/segments.h"

static object_access_hook_type next_object_access_hook;

static bool
is_in_database(const RelFileLocator *file, const void *database)
{
	return file->dbOid == *(const Oid *) database;
}

/* Retires the segments of the files that this (sub)transaction's end drops. */
static void
retire_dropped(bool at_commit)
{
	RelFileLocator *locators;
	int count = smgrGetPendingDeletes(at_commit, &locators);

	for (int i = 0; i < count; i++)
		segments_retire_file(locators[i]);
	if (count > 0)
		pfree(locators);
}

static void
at_transaction_end(XactEvent event, void *arg)
{
	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
		retire_dropped(true);
	else if (event == XACT_EVENT_ABORT && segments_in_use())
		retire_dropped(false);

	segments_unmap_retired();
}

static void
at_subtransaction_end(SubXactEvent event, SubTransactionId ending,
					  SubTransactionId parent, void *arg)
{
	if (event == SUBXACT_EVENT_ABORT_SUB && segments_in_use())
		retire_dropped(false);
}

static void
at_object_access(ObjectAccessType access, Oid catalog, Oid object, int sub_id,
				 void *arg)
{
	if (next_object_access_hook)
		next_object_access_hook(access, catalog, object, sub_id, arg);
	if (access == OAT_DROP && catalog == DatabaseRelationId)
		segments_retire(is_in_database, &object);
}

void
segment_cleanup_init(void)
{
	RegisterXactCallback(at_transaction_end, NULL);
	RegisterSubXactCallback(at_subtransaction_end, NULL);
	next_object_access_hook = object_access_hook;
	object_access_hook = at_object_access;
}
