/*
 * sample_watch.c
 *	  Checking a sample's name as soon as a command gives it.
 *
 * CREATE INDEX CONCURRENTLY commits before it builds, and ALTER INDEX builds
 * nothing.  The callback for options is not told their index.  Unlike a hook
 * on utility commands, object_access_hook is in time even for the command that
 * makes the server load this library.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/relation.h"
#include "access/table.h"
#include "access/xact.h"
#include "catalog/objectaccess.h"
#include "commands/defrem.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"

#include "backend/internals.h"
#include "catalog/options.h"
#include "catalog/sample_option.h"
#include "catalog/sample_watch.h"

static object_access_hook_type previous_object_access;

/* Returns NULL unless it is one of our indexes.  The caller has locked it. */
static Relation
open_if_ours(Oid id)
{
	Relation relation = RelationIdGetRelation(id);

	if (relation == NULL ||
		(relation->rd_rel->relkind == RELKIND_INDEX &&
		 relation->rd_rel->relam == get_index_am_oid("ooddiskann", true)))
		return relation;
	RelationClose(relation);
	return NULL;
}

static void
check_created(Oid id)
{
	Relation index = open_if_ours(id);

	if (index == NULL)
		return;

	/*
	 * This completes the relcache entry; the server is about to do the same.
	 */
	CommandCounterIncrement();
	if (!index->rd_index->indisready)
	{
		Relation heap = table_open(index->rd_index->indrelid, NoLock);

		(void) options_shape(index); /* for its errors */
		sample_check_for_build(heap, index);
		table_close(heap, NoLock);
	}
	RelationClose(index);
}

/* The relcache has the old options still.  False if none is named. */
static bool
read_new_options(Oid id, const char **name, const char **column)
{
	Relation pg_class = table_open(RelationRelationId, AccessShareLock);
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;
	bool found;

	ScanKeyInit(&key, Anum_pg_class_oid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(id));
	scan = systable_beginscan(pg_class, ClassOidIndexId, true, SnapshotSelf, 1,
							  &key);
	tuple = systable_getnext(scan);
	found = HeapTupleIsValid(tuple) &&
			options_sample_in_tuple(tuple, RelationGetDescr(pg_class), name,
									column);
	systable_endscan(scan);
	table_close(pg_class, AccessShareLock);
	return found;
}

static bool
differ(const char *a, const char *b)
{
	return a != NULL && b != NULL ? strcmp(a, b) != 0 : a != b;
}

static void
check_altered(Oid id)
{
	Relation index =
		get_rel_relkind(id) == RELKIND_INDEX ? open_if_ours(id) : NULL;
	const char *name;
	const char *column;

	if (index == NULL)
		return;
	if (read_new_options(id, &name, &column) &&
		(differ(name, option_query_sample(index)) ||
		 differ(column, option_query_sample_column(index))))
		sample_check_for_rebuild(index, name, column);
	RelationClose(index);
}

static void
at_object_access(ObjectAccessType access, Oid catalog, Oid object, int sub_id,
				 void *arg)
{
	if (previous_object_access)
		previous_object_access(access, catalog, object, sub_id, arg);
	if (catalog != RelationRelationId || sub_id != 0)
		return;
	if (access == OAT_POST_ALTER)
		check_altered(object);
	else if (access == OAT_POST_CREATE &&
			 top_level_command() == CMDTAG_CREATE_INDEX)
		check_created(object);
}

void
sample_watch_init(void)
{
	previous_object_access = object_access_hook;
	object_access_hook = at_object_access;
}
