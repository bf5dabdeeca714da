/*
 * sample_guard.c
 *	  What a build may read while its command is under way.
 *
 * ALTER TABLE changes the columns of all its tables first, and then rewrites
 * and reindexes them one by one.  Reading one whose turn has not come would
 * take old rows for new ones.  The table being indexed is itself sound, but
 * its indexes are not.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/pg_inherits.h"
#include "optimizer/optimizer.h"
#include "optimizer/pathnode.h"
#include "optimizer/plancat.h"
#include "tcop/tcopprot.h"
#include "utils/inval.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/snapmgr.h"
#include "utils/syscache.h"

#include "backend/internals.h"
#include "catalog/citus.h"
#include "catalog/sample_guard.h"
#include "compat.h"

typedef struct Guard
{
	Relation table;	 /* that is being indexed */
	CommandId first; /* of the command that builds the index */
	bool hiding;	 /* the table's indexes */
} Guard;

static Guard *guard; /* NULL unless a build is reading its sample */
static CompatRelationHook previous_relation_info;

/* Has this transaction made or altered a column, since command "first"? */
bool
command_has_changed_columns(Oid relation, CommandId first)
{
	for (AttrNumber number = 1;; number++)
	{
		HeapTuple column = SearchSysCache2(ATTNUM, ObjectIdGetDatum(relation),
										   Int16GetDatum(number));
		bool changed;

		if (!HeapTupleIsValid(column))
			return false;
		changed = TransactionIdIsCurrentTransactionId(
					  HeapTupleHeaderGetXmin(column->t_data)) &&
				  HeapTupleHeaderGetCmin(column->t_data) >= first;
		ReleaseSysCache(column);
		if (changed)
			return true;
	}
}

/* Raises an error if a guarded reading must not touch this relation's rows. */
void
sample_guard_check(Oid relation)
{
	if (guard != NULL && relation != RelationGetRelid(guard->table) &&
		RELKIND_HAS_STORAGE(get_rel_relkind(relation)) &&
		command_has_changed_columns(relation, guard->first))
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("relation \"%s\" is being changed by this command",
					   get_rel_name(relation)),
				errhint("Let the command finish."));
}

/* This sees the queries of the functions that a view calls, too. */
static void
check_planned_relation(COMPAT_RELATION_PARAMETERS)
{
	sample_guard_check(COMPAT_RELATION_OID);
	if (previous_relation_info)
		previous_relation_info(COMPAT_RELATION_ARGUMENTS);
}

/* The planner opens a table's indexes before it calls that hook. */
static void
admit_named_relations(Query *query)
{
	List *relations;
	List *others;
	bool row_security;
	ListCell *named;
	ListCell *member;

	extract_query_dependencies((Node *) query, &relations, &others,
							   &row_security);
	foreach (named, relations)
		foreach (member, find_all_inheritors(lfirst_oid(named), NoLock, NULL))
			sample_guard_check(lfirst_oid(member));
	citus_allow_reading(relations);
}

/* This runs just after the relcache has rebuilt its entries. */
static void
keep_indexes_hidden(Datum arg, Oid relation)
{
	if (guard != NULL && guard->hiding)
		relation_show_indexes(guard->table, false);
}

/*
 * Plans a query that reads a sample.  The planner refuses any query on a table
 * that is being reindexed, even one that would use no index, and the sample
 * may be that table or a view of it.  So the table claims to have no index.
 */
PlannedStmt *
sample_guard_plan(Query *query, const char *text)
{
	PlannedStmt *volatile plan = NULL;
	bool has_index;

	if (guard == NULL)
		return compat_plan_query(query, text, CURSOR_OPT_NO_SCROLL);

	admit_named_relations(query);
	has_index = guard->table->rd_rel->relhasindex;
	relation_show_indexes(guard->table, false);
	guard->hiding = true;
	PG_TRY();
	{
		plan = compat_plan_query(query, text, CURSOR_OPT_NO_SCROLL);
	}
	PG_FINALLY();
	{
		guard->hiding = false;
		relation_show_indexes(guard->table, has_index);
	}
	PG_END_TRY();
	return plan;
}

/*
 * Runs "work", which reads a sample for an index on "table".  The active
 * snapshot must be the command's own, which dates from its start.
 */
void
sample_guard_run(Relation table, void (*work)(void *arg), void *arg)
{
	Guard own = {.table = table, .first = GetActiveSnapshot()->curcid};
	Guard *outer = guard;

	/* The sample may be the table that this very command has rewritten. */
	PushCopiedSnapshot(GetActiveSnapshot());
	UpdateActiveSnapshotCommandId();
	guard = &own;
	PG_TRY();
	{
		work(arg);
	}
	PG_FINALLY();
	{
		guard = outer;
	}
	PG_END_TRY();
	PopActiveSnapshot();
}

void
sample_guard_init(void)
{
	previous_relation_info = compat_relation_hook;
	compat_relation_hook = check_planned_relation;
	CacheRegisterRelcacheCallback(keep_indexes_hidden, 0);
}
