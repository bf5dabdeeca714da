/*
 * sample_option.c
 *	  Reading the sample that an index names, or doing without it.
 *
 * A user's CREATE INDEX vouches for what the name means at that moment, and
 * fails if that is unfit.  Every other build only repeats a name that may mean
 * something else by now: it trusts less, and never fails over the sample.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/tableam.h"
#include "access/xact.h"
#include "catalog/index.h"
#include "catalog/partition.h"
#include "miscadmin.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "backend/internals.h"
#include "backend/owner.h"
#include "backend/subtransaction.h"
#include "catalog/citus.h"
#include "catalog/column.h"
#include "catalog/options.h"
#include "catalog/sample_guard.h"
#include "catalog/sample_name.h"
#include "catalog/sample_option.h"
#include "compat.h"

typedef enum Occasion
{
	OCCASION_NAMED,	 /* a user has just named the sample */
	OCCASION_COPIED, /* with a definition from another schema */
	OCCASION_REPEATED
} Occasion;

typedef struct Reading
{
	Relation heap;
	Relation index;
	const char *name;
	const char *column;
	Occasion occasion;
	Oid table; /* whose schema and owner count: the heap, or its original */
	uint32 max_count;

	/* The results. */
	Sample sample;
	Oid sample_owner;
} Reading;

/*
 * Does this index just complete an earlier transaction's partitioned one?  Or
 * a hypertable's, in the chunk that an INSERT makes?  No catalog of the
 * server's links those two.
 */
static bool
joins_older_index(Relation index)
{
	Relation parent;
	bool older;

	if (!index->rd_rel->relispartition)
		return sample_is_inherited(index, option_query_sample(index));
	parent = relation_open(get_partition_parent(RelationGetRelid(index), true),
						   AccessShareLock);
	older = parent->rd_createSubid == InvalidSubTransactionId;
	relation_close(parent, AccessShareLock);
	return older;
}

/*
 * Is this build a user's CREATE INDEX?  The server does not say.  The portal's
 * tag tells for a top-level command, which a concurrent build always is; the
 * other clues serve inside functions.
 */
static bool
user_is_creating(Relation heap, Relation index, bool concurrent)
{
	/* An index truncated in place is old, or has counted its pages. */
	bool new = index->rd_createSubid != InvalidSubTransactionId &&
			   index->rd_rel->relpages == 0;

	/* pg_dump's scripts turn check_function_bodies off. */
	if (!check_function_bodies ||
		ReindexIsProcessingIndex(RelationGetRelid(index)))
		return false;

	switch (top_level_command())
	{
		case CMDTAG_CREATE_INDEX:
			return concurrent || new;
		case CMDTAG_ALTER_TABLE:
		case CMDTAG_CREATE_TABLE:
		case CMDTAG_REPACK:
		case CMDTAG_TRUNCATE_TABLE:
			return false;
		default:
			return new && !joins_older_index(index) &&
				   !command_has_changed_columns(RelationGetRelid(heap),
												GetActiveSnapshot()->curcid);
	}
}

static bool
is_empty(Relation heap)
{
	TupleTableSlot *slot = table_slot_create(heap, NULL);
	TableScanDesc scan = compat_table_beginscan(heap, GetActiveSnapshot());
	bool empty = !table_scan_getnextslot(scan, ForwardScanDirection, slot);

	table_endscan(scan);
	ExecDropSingleTupleTableSlot(slot);
	return empty;
}

/* Returns false if there is no sample to read. */
static bool
begin_reading(Reading *reading, Relation heap, Relation index, bool concurrent)
{
	const char *name = option_query_sample(index);
	Oid repacked;

	/*
	 * pg_upgrade replaces what is built here with the old files, and ON COMMIT
	 * DELETE ROWS rebuilds without a snapshot.
	 */
	if (name == NULL || IsBinaryUpgrade || !ActiveSnapshotSet())
		return false;

	*reading = (Reading) {.heap = heap,
						  .index = index,
						  .name = name,
						  .column = option_query_sample_column(index),
						  .occasion = OCCASION_REPEATED,
						  .table = RelationGetRelid(heap)};
	if (!user_is_creating(heap, index, concurrent))
		return true;

	repacked = sample_find_repacked_table(index, name);
	if (OidIsValid(repacked))
		reading->table = repacked;
	else if (OidIsValid(sample_find(reading->table, name, true)))
		reading->occasion = OCCASION_NAMED;
	else if (is_empty(heap))
		reading->occasion =
			OCCASION_REPEATED; /* a migration may yet make it */
	else
		reading->occasion = sample_find_namesakes(index, name) != NIL
								? OCCASION_COPIED
								: OCCASION_NAMED;
	return true;
}

/* Whoever indexes a partitioned table vouches for its schema alone. */
static bool
is_vouched_for(const Reading *reading, Oid sample)
{
	List *ancestors;

	if (reading->occasion != OCCASION_NAMED)
		return false;
	if (!reading->index->rd_rel->relispartition)
		return true;
	ancestors = get_partition_ancestors(reading->table);
	return ancestors != NIL &&
		   sample == sample_find(llast_oid(ancestors), reading->name, true);
}

static SampleSource
find_source(const Reading *reading)
{
	Oid sample = InvalidOid;

	if (reading->occasion == OCCASION_COPIED)
		sample = sample_find_shared(reading->index, reading->name);
	if (!OidIsValid(sample))
		sample = sample_find(reading->table, reading->name, false);

	return (SampleSource) {
		.relation = citus_local_copy(sample),
		.column = reading->column,
		.column_hint = "Name one in option \"query_sample_column\".",
		.dims = column_dims(reading->index),
		.distinct = column_metric(reading->index),
		.untrusted = !owner_trusts(relation_owner(reading->table),
								   relation_owner(sample)) &&
					 !is_vouched_for(reading, sample)};
}

static void
report_reading(const Reading *reading, Oid relation)
{
	const char *index = RelationGetRelationName(reading->index);

	if (reading->sample.rows == 0)
		ereport(NOTICE, errmsg("query sample \"%s\" is empty", reading->name),
				errdetail("Index \"%s\" is built without it.", index),
				errhint("REINDEX it once the sample holds typical queries."));
	else if (reading->occasion == OCCASION_COPIED)
		ereport(NOTICE,
				errmsg("index \"%s\" takes query sample \"%s\" from schema "
					   "\"%s\"",
					   index, reading->name,
					   get_namespace_name(get_rel_namespace(relation))),
				errhint("Add the schema to option \"query_sample\", so that "
						"rebuilds find it too."));
}

static void
read_as_owner(void *arg)
{
	Reading *reading = arg;
	Oid owner = relation_owner(reading->table);
	int settings = NewGUCNestLevel();
	SampleSource source;
	Oid user;
	int security;

	GetUserIdAndSecContext(&user, &security);
	SetUserIdAndSecContext(owner, security | SECURITY_RESTRICTED_OPERATION);
	if (reading->occasion != OCCASION_NAMED)
		owner_restrict_search_path(owner, reading->table, reading->index);
	source = find_source(reading);
	reading->sample = sample_read(&source, reading->max_count);
	reading->sample_owner = relation_owner(source.relation);
	AtEOXact_GUC(false, settings);
	SetUserIdAndSecContext(user, security);
	report_reading(reading, source.relation);
}

static void
read_guarded(void *arg)
{
	sample_guard_run(((Reading *) arg)->heap, read_as_owner, arg);
}

static void
warn_of(const ErrorData *error, const char *consequence, const char *then)
{
	ereport(WARNING, errcode(error->sqlerrcode),
			errmsg("%s: %s", consequence, error->message),
			error->detail ? errdetail_internal("%s", error->detail) : 0,
			errhint("%s%s", error->hint ? error->hint : "Repair the sample.",
					then));
}

/* Turns any error but a cancellation into a warning and an empty sample. */
static void
read_or_warn(Reading *reading)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann sample", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	ErrorData *error = try_in_subtransaction(read_guarded, reading);

	MemoryContextSwitchTo(caller);
	if (error == NULL)
		return;
	reading->sample = (Sample) {0};
	warn_of(error,
			psprintf("building index \"%s\" without its query sample",
					 RelationGetRelationName(reading->index)),
			" Then REINDEX, or reset option \"query_sample\".");
	MemoryContextDelete(context);
}

/*
 * Reads the distinct queries of the sample that an index's options name, if
 * any.  Call this before entering parallel mode.
 */
Sample
sample_for_build(Relation heap, Relation index, bool concurrent,
				 uint32 max_count)
{
	Reading reading;

	if (!begin_reading(&reading, heap, index, concurrent))
		return (Sample) {0};
	reading.max_count = max_count;
	if (reading.occasion != OCCASION_NAMED)
		read_or_warn(&reading);
	else
	{
		read_guarded(&reading);
		if (!owner_trusts(heap->rd_rel->relowner, reading.sample_owner))
			sample_check_for_rebuild(index, reading.name, reading.column);
	}
	return reading.sample;
}

static void
check_source(void *arg)
{
	const Reading *reading = arg;
	SampleSource source = find_source(reading);

	sample_check(&source, relation_owner(reading->table));
}

/* Raises now the errors that a concurrent build is bound to raise later. */
void
sample_check_for_build(Relation heap, Relation index)
{
	Reading reading;

	if (begin_reading(&reading, heap, index, true) &&
		reading.occasion == OCCASION_NAMED)
		check_source(&reading);
}

/* Warns if the next rebuild could not use a sample with these options. */
void
sample_check_for_rebuild(Relation index, const char *name, const char *column)
{
	Reading reading = {.index = index,
					   .name = name,
					   .column = column,
					   .occasion = OCCASION_REPEATED,
					   .table = index->rd_index->indrelid};
	ErrorData *error = try_in_subtransaction(check_source, &reading);

	if (error != NULL)
		warn_of(error,
				psprintf("index \"%s\" would be rebuilt without its query "
						 "sample",
						 RelationGetRelationName(index)),
				"");
}
