/*
 * sample_name.c
 *	  Which relation option query_sample means.
 *
 * The option is only a name: nothing stops the relation from being dropped,
 * renamed or restored later than the index.  And the name travels with the
 * index's definition, when that is copied to a table in another schema.
 */
#include "postgres.h"

#include "access/genam.h"
#include "access/htup_details.h"
#include "access/table.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/partition.h"
#include "nodes/makefuncs.h"
#include "utils/fmgroids.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/varlena.h"

#include "backend/owner.h"
#include "catalog/options.h"
#include "catalog/sample_name.h"

static char *
schema_of(Oid relation)
{
	return get_namespace_name(get_rel_namespace(relation));
}

static Oid
find_relation(char *schema, char *name)
{
	if (schema == NULL)
		return InvalidOid;
	return RangeVarGetRelid(makeRangeVar(schema, name, -1), AccessShareLock,
							true);
}

/*
 * A partition also looks in its root's schema, and so does a child by
 * inheritance, which is what a TimescaleDB chunk is.  A stranger's relation in
 * the child's schema does not hide the root's.
 */
static Oid
find_for_child(Oid table, Oid own, char *name)
{
	List *ancestors = get_partition_ancestors(table);
	Oid roots;

	if (ancestors == NIL ||
		(OidIsValid(own) &&
		 owner_trusts(relation_owner(table), relation_owner(own))))
		return own;
	roots = find_relation(schema_of(llast_oid(ancestors)), name);
	return OidIsValid(roots) ? roots : own;
}

/*
 * Finds and locks the sample of an index on "table".  The search path plays no
 * part: restores and rebuilds have their own.
 */
Oid
sample_find(Oid table, const char *name, bool missing_ok)
{
	List *parts;
	char *schema;
	Oid found;

	if (!SplitIdentifierString(pstrdup(name), '.', &parts) || parts == NIL)
		elog(ERROR, "option \"query_sample\" was not validated");
	schema = list_length(parts) > 1 ? linitial(parts) : schema_of(table);
	found = find_relation(schema, llast(parts));
	if (list_length(parts) == 1)
		found = find_for_child(table, found, llast(parts));

	if (!OidIsValid(found) && !missing_ok)
		ereport(
			ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
			errmsg("query sample \"%s.%s\" does not exist", schema,
				   (char *) llast(parts)),
			errhint("Create it, or correct option \"query_sample\". A name "
					"without a schema is in the indexed table's schema."));
	return found;
}

/* The indexes from before this command whose option is spelt the same. */
static List *
indexes_naming(Relation index, const char *name)
{
	Relation pg_class = table_open(RelationRelationId, AccessShareLock);
	List *indexes = NIL;
	ScanKeyData key;
	SysScanDesc scan;
	HeapTuple tuple;

	ScanKeyInit(&key, Anum_pg_class_relam, BTEqualStrategyNumber, F_OIDEQ,
				ObjectIdGetDatum(index->rd_rel->relam));
	scan = systable_beginscan(pg_class, InvalidOid, false, GetActiveSnapshot(),
							  1, &key);
	while (HeapTupleIsValid(tuple = systable_getnext(scan)))
	{
		Oid other = ((Form_pg_class) GETSTRUCT(tuple))->oid;
		const char *its_name;
		const char *its_column;

		if (other != RelationGetRelid(index) &&
			options_sample_in_tuple(tuple, RelationGetDescr(pg_class),
									&its_name, &its_column) &&
			strcmp(its_name, name) == 0)
			indexes = lappend_oid(indexes, other);
	}
	systable_endscan(scan);
	table_close(pg_class, AccessShareLock);
	return indexes;
}

/* Had an ancestor of the table an index with this option before the command?
 */
bool
sample_is_inherited(Relation index, const char *name)
{
	List *ancestors = get_partition_ancestors(index->rd_index->indrelid);
	ListCell *cell;

	if (ancestors == NIL)
		return false;
	foreach (cell, indexes_naming(index, name))
	{
		if (list_member_oid(ancestors,
							IndexGetRelation(lfirst_oid(cell), true)))
			return true;
	}
	return false;
}

/*
 * pg_repack builds an index's replacement on a superuser's copy of the table,
 * and names it after the original's OID.  Returns the original's table, if
 * this is such an index and its owner may act for that table's.
 */
Oid
sample_find_repacked_table(Relation index, const char *name)
{
	const char *own = RelationGetRelationName(index);
	ListCell *cell;

	if (strncmp(own, "index_", strlen("index_")) != 0)
		return InvalidOid;
	foreach (cell, indexes_naming(index, name))
	{
		Oid table = IndexGetRelation(lfirst_oid(cell), true);

		if (strcmp(own, psprintf("index_%u", lfirst_oid(cell))) == 0 &&
			OidIsValid(table) &&
			owner_trusts(relation_owner(table), index->rd_rel->relowner))
			return table;
	}
	return InvalidOid;
}

/*
 * The tables in other schemas from which the definition may have been copied.
 */
List *
sample_find_namesakes(Relation index, const char *name)
{
	List *tables = NIL;
	ListCell *cell;

	foreach (cell, indexes_naming(index, name))
	{
		Oid table = IndexGetRelation(lfirst_oid(cell), true);

		if (OidIsValid(table) &&
			get_rel_namespace(table) != RelationGetNamespace(index))
			tables = lappend_oid(tables, table);
	}
	return tables;
}

/* What the name means for those that we can trust, if they all agree. */
Oid
sample_find_shared(Relation index, const char *name)
{
	Oid shared = InvalidOid;
	ListCell *cell;

	foreach (cell, sample_find_namesakes(index, name))
	{
		Oid table = lfirst_oid(cell);
		Oid found = InvalidOid;

		if (owner_trusts(index->rd_rel->relowner, relation_owner(table)))
			found = sample_find(table, name, true);
		if (!OidIsValid(found))
			continue;
		if (OidIsValid(shared) && found != shared)
			return InvalidOid;
		shared = found;
	}
	return shared;
}
