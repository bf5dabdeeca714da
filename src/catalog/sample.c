/*
 * sample.c
 *	  Reading vectors from a table of queries.
 *
 * Rows come from a query, so that views, partitions, foreign tables,
 * privileges and row security work as they do in any other.  But even planning
 * a query runs functions that the relation's owner chose, so one that is not
 * trusted is scanned directly or not at all.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/tableam.h"
#include "catalog/pg_inherits.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "parser/analyze.h"
#include "rewrite/rewriteHandler.h"
#include "tcop/pquery.h"
#include "tcop/tcopprot.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/rls.h"
#include "utils/snapmgr.h"

#include "catalog/reservoir.h"
#include "catalog/sample.h"
#include "catalog/sample_column.h"
#include "catalog/sample_guard.h"
#include "compat.h"
#include "storage/frame.h"
#include "team/random.h"

#define FETCH_ROWS 64
#define ROW_KEY_SEED 0x52657365

typedef struct Reader
{
	const SampleSource *source;
	uint32 max_count;
	SampleColumn column;
	uint64 rows;
	Reservoir *reservoir;	   /* NULL until a vector has told its width */
	MemoryContext context;	   /* for the reservoir */
	MemoryContext row_context; /* for one row */
} Reader;

static void
create_reservoir(Reader *reader)
{
	MemoryContext caller = MemoryContextSwitchTo(reader->context);
	Size fitting =
		reader->source->max_bytes / (reader->column.dims * sizeof(float));

	reader->reservoir = reservoir_create(
		reader->column.dims,
		fitting > 0 ? Min(fitting, reader->max_count) : reader->max_count);
	MemoryContextSwitchTo(caller);
}

/* Unless repeats matter, a row that is passed over is not even detoasted. */
static void
offer(Reader *reader, Datum datum)
{
	Metric distinct = reader->source->distinct;
	uint64 key = random_at(ROW_KEY_SEED, reader->rows++);
	MemoryContext caller;
	const float *vector;

	if (distinct == KEEP_REPEATS && reader->reservoir != NULL &&
		!reservoir_wants(reader->reservoir, key))
		return;

	caller = MemoryContextSwitchTo(reader->row_context);
	vector = sample_column_decode(&reader->column, datum);
	if (reader->reservoir == NULL)
		create_reservoir(reader);
	if (distinct != KEEP_REPEATS)
		key = reservoir_query_key(vector, reader->column.dims, distinct);
	if (reservoir_wants(reader->reservoir, key))
		reservoir_add(reader->reservoir, key, vector);
	MemoryContextSwitchTo(caller);
	MemoryContextReset(reader->row_context);
}

static char *
query_text(const Reader *reader, Relation relation)
{
	char kind = relation->rd_rel->relkind;
	char *text =
		psprintf("SELECT %s FROM %s", quote_identifier(reader->column.name),
				 quote_qualified_identifier(
					 get_namespace_name(RelationGetNamespace(relation)),
					 reader->column.relation));

	if (reader->source->share == 0 || kind == RELKIND_VIEW ||
		kind == RELKIND_FOREIGN_TABLE)
		return text;
	return psprintf("%s TABLESAMPLE pg_catalog.system (%g) REPEATABLE (0)",
					text, 100 * reader->source->share);
}

/*
 * SPI would look the name up unseen.  Our lock holds the relation's name but
 * not its schema's, whose owner could put another relation in its place.
 */
static Portal
open_cursor(const Reader *reader, Relation relation)
{
	char *text = query_text(reader, relation);
	Query *query = parse_analyze_fixedparams(
		linitial_node(RawStmt, pg_parse_query(text)), text, NULL, 0, NULL);
	PlannedStmt *plan;
	Portal cursor;

	if (linitial_node(RangeTblEntry, query->rtable)->relid !=
		RelationGetRelid(relation))
		ereport(ERROR, errcode(ERRCODE_OBJECT_IN_USE),
				errmsg("the schema of relation \"%s\" was renamed meanwhile",
					   reader->column.relation),
				errhint("Try again."));
	plan = sample_guard_plan(linitial_node(Query, QueryRewrite(query)), text);

	cursor = CreateNewPortal();
	cursor->visible = false;
	PortalDefineQuery(cursor, NULL,
					  MemoryContextStrdup(cursor->portalContext, text),
					  CMDTAG_SELECT, list_make1(plan), NULL);
	PortalStart(cursor, NULL, 0, GetActiveSnapshot());
	return cursor;
}

static void
read_by_query(Reader *reader, Relation relation)
{
	Portal cursor;
	uint64 fetched;

	SPI_connect();
	cursor = open_cursor(reader, relation);
	do
	{
		CHECK_FOR_INTERRUPTS();
		SPI_cursor_fetch(cursor, true, FETCH_ROWS);
		fetched = SPI_processed;
		for (uint64 i = 0; i < fetched; i++)
		{
			bool isnull;
			Datum datum = SPI_getbinval(SPI_tuptable->vals[i],
										SPI_tuptable->tupdesc, 1, &isnull);

			if (!isnull)
				offer(reader, datum);
		}
		SPI_freetuptable(SPI_tuptable);
	} while (fetched == FETCH_ROWS);
	SPI_cursor_close(cursor);
	SPI_finish();
}

/* Are this relation's own values in the column simply stored? */
static bool
is_plain(Oid relation, const char *column)
{
	char kind = get_rel_relkind(relation);
	char generated = get_attgenerated(relation, get_attnum(relation, column));

	return (kind == RELKIND_RELATION || kind == RELKIND_MATVIEW ||
			kind == RELKIND_PARTITIONED_TABLE) &&
		   (generated == '\0' || generated == ATTRIBUTE_GENERATED_STORED);
}

/* Locks and returns the relation and its children, if they need no query. */
static List *
plain_members(Relation relation, const SampleColumn *column, Oid reader)
{
	Oid id = RelationGetRelid(relation);
	List *members = find_all_inheritors(id, AccessShareLock, NULL);
	bool plain = check_enable_rls(id, reader, true) != RLS_ENABLED;
	ListCell *cell;

	foreach (cell, members)
		plain = plain && is_plain(lfirst_oid(cell), column->name);
	if (!plain)
		ereport(ERROR, errcode(ERRCODE_INSUFFICIENT_PRIVILEGE),
				errmsg("reading \"%s\" could run code of role \"%s\" as role "
					   "\"%s\"",
					   column->relation,
					   GetUserNameFromId(relation->rd_rel->relowner, false),
					   GetUserNameFromId(reader, false)),
				errdetail("Another role's sample must be a table without row "
						  "security."),
				errhint("To trust it, name a view of it that \"%s\" owns.",
						GetUserNameFromId(reader, false)));
	return members;
}

static void
scan_table(Reader *reader, Relation table)
{
	int number = get_attnum(RelationGetRelid(table), reader->column.name);
	TupleTableSlot *slot = table_slot_create(table, NULL);
	TableScanDesc scan = compat_table_beginscan(table, GetActiveSnapshot());

	while (table_scan_getnextslot(scan, ForwardScanDirection, slot))
	{
		bool isnull;
		Datum datum = slot_getattr(slot, number, &isnull);

		CHECK_FOR_INTERRUPTS();
		if (!isnull)
			offer(reader, datum);
	}
	table_endscan(scan);
	ExecDropSingleTupleTableSlot(slot);
}

static void
read_by_scan(Reader *reader, Relation relation)
{
	List *members = plain_members(relation, &reader->column, GetUserId());
	ListCell *cell;

	sample_column_check(&reader->column, relation, GetUserId());
	foreach (cell, members)
	{
		Relation member = relation_open(lfirst_oid(cell), NoLock);

		sample_guard_check(lfirst_oid(cell));
		if (RELKIND_HAS_STORAGE(member->rd_rel->relkind) &&
			!RELATION_IS_OTHER_TEMP(member))
			scan_table(reader, member);
		relation_close(member, NoLock);
	}
}

static Relation
open_source(const SampleSource *source, SampleColumn *column)
{
	Relation relation = try_relation_open(source->relation, AccessShareLock);

	if (relation == NULL)
		ereport(
			ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
			errmsg("relation with OID %u does not exist", source->relation));
	*column = sample_column_choose(relation, source->column,
								   source->column_hint, source->dims);
	return relation;
}

/* Raises what errors of sample_read() it can without reading a row. */
void
sample_check(const SampleSource *source, Oid reader)
{
	SampleColumn column;
	Relation relation = open_source(source, &column);

	if (source->untrusted)
		(void) plain_members(relation, &column, reader);
	sample_column_check(&column, relation, reader);
	relation_close(relation, NoLock);
}

/* Reads as the current user, under the active snapshot. */
Sample
sample_read(const SampleSource *source, uint32 max_count)
{
	Reader reader = {.source = source,
					 .max_count = max_count,
					 .context = CurrentMemoryContext};
	Relation relation = open_source(source, &reader.column);
	int settings = NewGUCNestLevel();
	Sample sample = {0};

	/* Joining another scan midway would change which rows are drawn. */
	(void) set_config_option("synchronize_seqscans", "off", PGC_USERSET,
							 PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
	reader.row_context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann sample row", ALLOCSET_DEFAULT_SIZES);
	if (source->untrusted)
		read_by_scan(&reader, relation);
	else
		read_by_query(&reader, relation);
	MemoryContextDelete(reader.row_context);
	AtEOXact_GUC(false, settings);
	relation_close(relation, NoLock);

	if (reader.reservoir != NULL)
		sample.vectors = reservoir_finish(reader.reservoir, &sample.count);
	sample.rows = reader.rows;
	sample.dims = reader.column.dims;
	return sample;
}

/* Applies frame_project() to every vector, in place. */
void
sample_project(Sample *sample, const Shape *shape)
{
	for (Size i = 0; i < sample->count; i++)
	{
		float *vector = sample->vectors + i * shape->dims;

		CHECK_FOR_INTERRUPTS();
		frame_project(shape, vector, vector);
		memmove(sample->vectors + i * shape->width, vector,
				shape->width * sizeof(float));
	}
	sample->dims = shape->width;
}
