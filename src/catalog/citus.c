/*
 * citus.c
 *	  Letting the build of a shard's index read a reference table.
 *
 * Citus forbids a command on a shard to query its tables.  Such a query is
 * harmless for a reference table, of which every node has a copy.  A
 * distributed table stays forbidden: shards that are rebuilt together could
 * wait for each other.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/pg_namespace.h"
#include "utils/fmgroids.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"

#include "backend/owner.h"
#include "catalog/citus.h"

#define NESTING "citus.allow_nested_distributed_execution"

/* The partmethod of a table that has a single shard. */
#define NOT_DISTRIBUTED 'n'

/*
 * Reads a column, passed by value, of a relation's row in a catalog of Citus.
 */
static bool
look_up(const char *catalog_name, Oid relation, const char *column,
		Datum *value)
{
	Oid id = get_relname_relid(catalog_name, PG_CATALOG_NAMESPACE);
	Relation catalog;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple row;
	bool isnull = true;

	if (!OidIsValid(id))
		return false;
	catalog = table_open(id, AccessShareLock);
	ScanKeyInit(&key, get_attnum(id, "logicalrelid"), BTEqualStrategyNumber,
				F_OIDEQ, ObjectIdGetDatum(relation));
	scan = systable_beginscan(catalog, InvalidOid, false, NULL, 1, &key);
	row = systable_getnext(scan);
	if (HeapTupleIsValid(row))
		*value = heap_getattr(row, get_attnum(id, column),
							  RelationGetDescr(catalog), &isnull);
	systable_endscan(scan);
	table_close(catalog, AccessShareLock);
	return !isnull;
}

static bool
is_distributed(Oid relation)
{
	Datum method;

	return look_up("pg_dist_partition", relation, "partmethod", &method) &&
		   DatumGetChar(method) != NOT_DISTRIBUTED;
}

/*
 * Returns this node's copy of a reference table, or else the relation itself.
 * The copy can be scanned directly, and even during ALTER TABLE, when Citus
 * makes its own tables seem empty.
 */
Oid
citus_local_copy(Oid relation)
{
	Datum shard;
	Oid copy;

	if (is_distributed(relation) ||
		!look_up("pg_dist_shard", relation, "shardid", &shard))
		return relation;
	copy = get_relname_relid(psprintf("%s_%lld", get_rel_name(relation),
									  (long long) DatumGetInt64(shard)),
							 get_rel_namespace(relation));
	return relation_owner(copy) == relation_owner(relation) ? copy : relation;
}

/* For the relations of a view, until the GUC nesting level ends. */
void
citus_allow_reading(List *relations)
{
	ListCell *cell;

	if (GetConfigOption(NESTING, true, false) == NULL)
		return;
	foreach (cell, relations)
		if (is_distributed(lfirst_oid(cell)))
			return;
	(void) set_config_option(NESTING, "on", PGC_USERSET, PGC_S_SESSION,
							 GUC_ACTION_SAVE, true, 0, false);
}
