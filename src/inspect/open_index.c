/*
 * open_index.c
 *	  Opening the index that an SQL function is asked about.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xlog.h"
#include "catalog/index.h"
#include "catalog/objectaddress.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_inherits.h"
#include "commands/defrem.h"
#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/rls.h"
#include "utils/syscache.h"

#include "backend/internals.h"
#include "backend/owner.h"
#include "catalog/sample_column.h"
#include "compat.h"
#include "inspect/open_index.h"

static void
report_missing(Oid index)
{
	ereport(ERROR, errcode(ERRCODE_UNDEFINED_OBJECT),
			errmsg("index with OID %u does not exist", index));
}

/* Is it an ooddiskann index?  It takes no lock. */
bool
relation_is_ours(Oid relation)
{
	Oid method = GetSysCacheOid1(RELOID, Anum_pg_class_relam,
								 ObjectIdGetDatum(relation));

	return method == get_index_am_oid("ooddiskann", false);
}

/* Returns the table of one of our indexes.  It takes no lock. */
static Oid
table_of(Oid index)
{
	const char *name = get_rel_name(index);
	Oid table;

	if (name == NULL)
		report_missing(index);
	if (!relation_is_ours(index))
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("\"%s\" is not an ooddiskann index", name),
				errhint("Name an index that was created USING ooddiskann."));

	table = IndexGetRelation(index, true);
	if (!OidIsValid(table))
		report_missing(index);
	return table;
}

/* False too if the table has gone. */
bool
may_read_statistics(Oid table)
{
	bool missing = false;

	return has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS) ||
		   pg_class_aclcheck_ext(table, GetUserId(), ACL_SELECT, &missing) ==
			   ACLCHECK_OK;
}

/* Would a count of an index's rows or nodes tell of rows that the caller may
 * not see? */
bool
counts_are_hidden(Oid table)
{
	return !has_privs_of_role(GetUserId(), ROLE_PG_READ_ALL_STATS) &&
		   check_enable_rls(table, InvalidOid, true) == RLS_ENABLED;
}

static void
check_access(Oid table, Oid index, Access access)
{
	if (access == ACCESS_STATISTICS && may_read_statistics(table))
		return;
	if (access == ACCESS_OWNER)
	{
		if (!compat_owns_relation(index, GetUserId()))
			aclcheck_error(ACLCHECK_NOT_OWNER, OBJECT_INDEX,
						   get_rel_name(index));
		return;
	}
	if (pg_class_aclcheck(table, GetUserId(), ACL_SELECT) != ACLCHECK_OK)
		aclcheck_error(ACLCHECK_NO_PRIV,
					   get_relkind_objtype(get_rel_relkind(table)),
					   get_rel_name(table));
	if (access == ACCESS_ROWS &&
		check_enable_rls(table, InvalidOid, true) == RLS_ENABLED)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("row security on table \"%s\" may hide rows of index "
					   "\"%s\"",
					   get_rel_name(table), get_rel_name(index)),
				errhint("Use a role that bypasses row security."));
}

static void
check_valid(Oid index)
{
	if (!get_index_isvalid(index))
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("index \"%s\" is not valid", get_rel_name(index)),
				get_rel_relkind(index) == RELKIND_PARTITIONED_INDEX
					? errhint("Attach a valid index for each partition of "
							  "its table.")
					: errhint("Wait for its concurrent build to end; if that "
							  "failed, REINDEX or drop it."));
}

/* The partitions of an index that have storage; else the index itself. */
List *
index_leaves(Oid index, Access access)
{
	Oid table = table_of(index);
	List *leaves = NIL;
	List *members;
	ListCell *cell;

	if (get_rel_relkind(index) != RELKIND_PARTITIONED_INDEX)
		return list_make1_oid(index);

	check_access(table, index, access);
	LockRelationOid(table, AccessShareLock);
	(void) find_all_inheritors(table, AccessShareLock, NULL);
	LockRelationOid(index, AccessShareLock);
	if (table_of(index) != table)
		report_missing(index);
	members = find_all_inheritors(index, AccessShareLock, NULL);
	check_valid(index);
	foreach (cell, members)
		if (get_rel_relkind(lfirst_oid(cell)) == RELKIND_INDEX)
			leaves = lappend_oid(leaves, lfirst_oid(cell));
	return leaves;
}

static void
check_readable(Relation index)
{
	const char *name = RelationGetRelationName(index);

	if (index->rd_rel->relkind == RELKIND_PARTITIONED_INDEX)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("index \"%s\" is partitioned", name),
				errhint("Name one of its partitions, which "
						"pg_partition_tree() lists."));
	if (RELATION_IS_OTHER_TEMP(index))
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("index \"%s\" is a temporary index of another session",
					   name),
				errhint("Call this in the session that created it."));
	check_valid(RelationGetRelid(index));
	if (!RelationIsPermanent(index) && RecoveryInProgress())
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("unlogged index \"%s\" cannot be read during recovery",
					   name),
				errhint("Call this on the primary."));

	/* An index expression or a sample view could call us in mid-build. */
	if (ReindexIsProcessingIndex(RelationGetRelid(index)) ||
		RelationGetNumberOfBlocks(index) == 0)
		ereport(ERROR, errcode(ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE),
				errmsg("index \"%s\" has not been built", name),
				errhint("Unless it is being built now, REINDEX it."));
}

/*
 * Locks the table in "mode", then the index.  Privileges are checked first, so
 * that a stranger cannot queue for a lock that would block others.
 */
OpenIndex
open_index(Oid index, Access access, LOCKMODE mode)
{
	Oid table = table_of(index);
	OpenIndex target = {.mode = mode};

	check_access(table, index, access);
	target.heap = try_relation_open(table, mode);
	target.index = try_relation_open(index, AccessShareLock);
	if (target.heap == NULL || target.index == NULL ||
		IndexGetRelation(index, true) != table)
		report_missing(index);
	check_access(table, index, access);
	check_readable(target.index);
	return target;
}

/*
 * Until close_index(), index expressions and predicates run as they do in a
 * build: with neither the privileges of whoever inspects the index, nor a
 * stranger's search path.
 */
void
become_index_owner(OpenIndex *target)
{
	Oid owner = target->heap->rd_rel->relowner;

	GetUserIdAndSecContext(&target->user, &target->security);
	SetUserIdAndSecContext(owner,
						   target->security | SECURITY_RESTRICTED_OPERATION);
	target->settings = NewGUCNestLevel();
	if (owner_trusts(owner, target->user))
		compat_restrict_search_path();
	else
		owner_restrict_search_path(owner, RelationGetRelid(target->heap),
								   target->index);
	relation_forget_expressions(target->index);
}

/*
 * Calls back for each visible row that belongs in the index, with the address
 * under which it is indexed.  Become the owner first.
 */
void
scan_indexed_table(const OpenIndex *target, Snapshot snapshot,
				   IndexBuildCallback callback, void *arg)
{
	IndexInfo *info = BuildIndexInfo(target->index);
	TableScanDesc scan =
		table_beginscan_strat(target->heap, snapshot, 0, NULL, true, true);

	/* Only a concurrent build expects an MVCC snapshot.  It ends the scan. */
	info->ii_Concurrent = true;
	(void) table_index_build_scan(target->heap, target->index, info, true,
								  false, callback, arg, scan);
}

/* Releases the locks too, so that a transaction can inspect many indexes. */
void
close_index(OpenIndex *target)
{
	if (OidIsValid(target->user))
	{
		AtEOXact_GUC(false, target->settings);
		SetUserIdAndSecContext(target->user, target->security);
	}
	relation_close(target->index, AccessShareLock);
	relation_close(target->heap, target->mode);
}

/*
 * Reads at least one query: from "likely_column", if that is a vector column.
 * Repeats are dropped by the metric "distinct", unless that is KEEP_REPEATS.
 */
Sample
read_queries(Oid relation, const char *likely_column, int dims,
			 Metric distinct, uint32 max_count)
{
	SampleSource source = {.relation = relation,
						   .column_hint = "Pass a view that selects only one.",
						   .dims = dims,
						   .distinct = distinct};
	Sample queries;

	source.column = sample_column_if_usable(relation, likely_column);
	queries = sample_read(&source, max_count);
	if (queries.count == 0)
		ereport(
			ERROR, errcode(ERRCODE_NO_DATA_FOUND),
			errmsg("relation \"%s\" holds no queries", get_rel_name(relation)),
			errhint("Fill it with typical query vectors."));
	return queries;
}
