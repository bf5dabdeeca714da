/*
 * succession.c
 *	  Carrying what an index knows of its queries over a rebuild.
 *
 * A build cannot use the live ones as its sample, since that goes through
 * temporary files.  So they stay in shared memory, and a pass learns from them
 * again.  In case a restart has taken them, their stand-ins are copied too.
 *
 * The old index may be damaged, which must not fail its cure.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/table.h"
#include "access/xlogutils.h"
#include "catalog/indexing.h"
#include "miscadmin.h"
#include "utils/fmgroids.h"
#include "utils/snapmgr.h"

#include "backend/subtransaction.h"
#include "cache/area.h"
#include "catalog/options.h"
#include "create/succession.h"
#include "maintain/drawn_queries.h"
#include "maintain/launcher.h"
#include "maintain/live_queries.h"

typedef struct Succession
{
	Store *store;
	Relation old;
} Succession;

static void
copy_drawn_queries(void *arg)
{
	const Succession *succession = arg;

	drawn_queries_inherit(succession->store, store_open(succession->old));
}

static void
inherit_drawn_queries(Store *store, Relation old)
{
	if (live_queries_obstacle(store) == NULL &&
		store_kept_queries(store) == 0 && store->meta.drawn.size == 0)
		(void) try_in_subtransaction(copy_drawn_queries,
									 &(Succession) {store, old});
}

/* Gives the index's row in pg_class as it was before this transaction. */
static bool
read_former_class(Relation index, FormData_pg_class *form)
{
	Relation catalog = table_open(RelationRelationId, AccessShareLock);
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;

	PushCopiedSnapshot(GetCatalogSnapshot(RelationRelationId));
	GetActiveSnapshot()->curcid = FirstCommandId;
	ScanKeyInit(&key, Anum_pg_class_oid, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(RelationGetRelid(index)));
	scan = systable_beginscan(catalog, ClassOidIndexId, true,
							  GetActiveSnapshot(), 1, &key);
	tuple = systable_getnext(scan);
	if (tuple != NULL)
		memcpy(form, GETSTRUCT(tuple), CLASS_TUPLE_SIZE);
	systable_endscan(scan);
	PopActiveSnapshot();
	table_close(catalog, AccessShareLock);
	return tuple != NULL;
}

/* REINDEX and its like give the index a new file; the old stays to commit. */
static void
inherit_from_former_file(Store *store)
{
	RelFileLocator file = RelationLocator(store->index);
	FormData_pg_class form;
	Relation old;

	if (!read_former_class(store->index, &form))
		return;
	file.spcOid = OidIsValid(form.reltablespace) ? form.reltablespace
												 : MyDatabaseTableSpace;
	file.relNumber = form.relfilenode;
	if (RelFileLocatorEquals(file, RelationLocator(store->index)))
		return;

	old = CreateFakeRelcacheEntry(file);
	memcpy(old->rd_rel, &form, CLASS_TUPLE_SIZE);
	old->rd_indexcxt = CurrentMemoryContext;
	PG_TRY();
	{
		inherit_drawn_queries(store, old);
	}
	PG_FINALLY();
	{
		FreeFakeRelcacheEntry(old);
	}
	PG_END_TRY();
}

static bool
serves_same_queries(Relation index, Relation other)
{
	return other->rd_rel->relam == index->rd_rel->relam &&
		   other->rd_index->indisvalid && option_learn(other) &&
		   other->rd_index->indkey.values[0] ==
			   index->rd_index->indkey.values[0] &&
		   other->rd_opfamily[0] == index->rd_opfamily[0] &&
		   equal(RelationGetIndexExpressions(other),
				 RelationGetIndexExpressions(index)) &&
		   equal(RelationGetIndexPredicate(other),
				 RelationGetIndexPredicate(index));
}

/* REINDEX CONCURRENTLY does not tell the new index which one it replaces. */
static void
inherit_from_siblings(Relation heap, Store *store)
{
	ListCell *cell;

	foreach (cell, RelationGetIndexList(heap))
	{
		Relation other = index_open(lfirst_oid(cell), AccessShareLock);
		Store peeked;

		if (serves_same_queries(store->index, other) &&
			store_peek(&peeked, other))
		{
			query_store_inherit(store, &peeked);
			inherit_drawn_queries(store, other);
		}
		index_close(other, AccessShareLock);
	}
}

/* Call this at the end of every build. */
void
succession_note_build(Relation heap, Relation index, bool concurrent)
{
	Store *store;

	area_note_build(index, option_learn(index));
	if (!option_learn(index))
		return;
	store = store_open(index);
	if (concurrent)
		inherit_from_siblings(heap, store);
	else
		inherit_from_former_file(store);
	launcher_notice_build(store);
}
