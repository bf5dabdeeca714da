/*
 * sample_option.c
 *	  Finding the sample that an index names, or doing without it.
 *
 * The option is only a name: nothing stops the relation from being dropped,
 * renamed or restored later than the index.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xact.h"
#include "catalog/index.h"
#include "catalog/namespace.h"
#include "catalog/partition.h"
#include "miscadmin.h"
#include "nodes/makefuncs.h"
#include "tcop/pquery.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"
#include "utils/varlena.h"

#include "backend/subtransaction.h"
#include "catalog/options.h"
#include "catalog/sample.h"

static Oid
find_relation(char *schema, char *name)
{
	return RangeVarGetRelid(makeRangeVar(schema, name, -1), AccessShareLock,
							true);
}

/* The search path plays no part: restores and rebuilds have their own. */
static Oid
find_sample(Relation heap, const char *option)
{
	char *schema = get_namespace_name(RelationGetNamespace(heap));
	List *parts;
	Oid found;

	if (!SplitIdentifierString(pstrdup(option), '.', &parts) || parts == NIL)
		elog(ERROR, "option \"query_sample\" was not validated");
	if (list_length(parts) > 1)
		schema = linitial(parts);
	found = find_relation(schema, llast(parts));

	if (!OidIsValid(found) && list_length(parts) == 1 &&
		heap->rd_rel->relispartition)
	{
		List *ancestors = get_partition_ancestors(RelationGetRelid(heap));

		if (ancestors != NIL)
			found = find_relation(
				get_namespace_name(get_rel_namespace(llast_oid(ancestors))),
				llast(parts));
	}
	if (!OidIsValid(found))
		ereport(
			ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
			errmsg("query sample \"%s.%s\" does not exist", schema,
				   (char *) llast(parts)),
			errhint("Create it, or correct option \"query_sample\". A name "
					"without a schema is in the indexed table's schema."));
	return found;
}

static Sample
read_for_index(Relation heap, Relation index, int dims, uint32 max_count)
{
	const char *option = option_query_sample(index);
	SampleSource source = {.relation = find_sample(heap, option),
						   .column = option_query_sample_column(index),
						   .column_hint =
							   "Name one in option \"query_sample_column\".",
						   .dims = dims};
	Sample sample;

	if (ReindexIsProcessingIndex(RelationGetRelid(index)))
		source.reindexed = heap;

	/* The sample may be a table that this very command has rewritten. */
	PushCopiedSnapshot(GetActiveSnapshot());
	UpdateActiveSnapshotCommandId();
	sample = sample_read(&source, max_count);
	PopActiveSnapshot();

	if (sample.rows == 0)
		ereport(NOTICE, errmsg("query sample \"%s\" is empty", option),
				errdetail("Index \"%s\" is built without it.",
						  RelationGetRelationName(index)),
				errhint("REINDEX it once the sample holds typical queries."));
	return sample;
}

typedef struct Reading
{
	Relation heap;
	Relation index;
	uint32 max_count;
	Sample *sample;
} Reading;

static void
run_reading(void *arg)
{
	const Reading *reading = arg;

	*reading->sample =
		read_for_index(reading->heap, reading->index, reading->sample->dims,
					   reading->max_count);
}

/* Turns any error but a cancellation into a warning and an empty sample. */
static void
read_or_warn(Relation heap, Relation index, uint32 max_count, Sample *sample)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann sample", ALLOCSET_SMALL_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	ErrorData *error = try_in_subtransaction(
		run_reading, &(Reading) {heap, index, max_count, sample});

	MemoryContextSwitchTo(caller);
	if (error == NULL)
		return;
	*sample = (Sample) {.dims = sample->dims};
	ereport(WARNING, errcode(error->sqlerrcode),
			errmsg("building index \"%s\" without its query sample: %s",
				   RelationGetRelationName(index), error->message),
			errhint("Repair the sample and REINDEX, or reset option "
					"\"query_sample\"."));
	MemoryContextDelete(context);
}

/* Does this index just complete an earlier transaction's partitioned one? */
static bool
joins_older_index(Relation index)
{
	Relation parent;
	bool older;

	if (!index->rd_rel->relispartition)
		return false;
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
user_is_creating(Relation index, const IndexInfo *info)
{
	/* pg_dump's scripts turn check_function_bodies off. */
	if (!check_function_bodies ||
		ReindexIsProcessingIndex(RelationGetRelid(index)))
		return false;

	switch (ActivePortal ? ActivePortal->commandTag : CMDTAG_UNKNOWN)
	{
		case CMDTAG_CREATE_INDEX:
			return true;
		case CMDTAG_ALTER_TABLE:
		case CMDTAG_CREATE_TABLE:
		case CMDTAG_TRUNCATE_TABLE:
			return false;
		default:
			/* An index truncated in place is old, or has counted its pages. */
			return !info->ii_Concurrent &&
				   index->rd_createSubid != InvalidSubTransactionId &&
				   index->rd_rel->relpages == 0 && !joins_older_index(index);
	}
}

/*
 * Reads the sample that an index's options name, if any.  Maintenance and
 * restores never fail over it.  Call this before entering parallel mode.
 */
Sample
sample_for_build(Relation heap, Relation index, const IndexInfo *info,
				 int dims, uint32 max_count)
{
	Sample sample = {.dims = dims};

	/*
	 * pg_upgrade replaces what is built here with the old files, and ON COMMIT
	 * DELETE ROWS rebuilds without a snapshot.
	 */
	if (option_query_sample(index) == NULL || IsBinaryUpgrade ||
		!ActiveSnapshotSet())
		return sample;

	if (user_is_creating(index, info))
		return read_for_index(heap, index, dims, max_count);
	read_or_warn(heap, index, max_count, &sample);
	return sample;
}
