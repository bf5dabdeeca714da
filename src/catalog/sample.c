/*
 * sample.c
 *	  Reading vectors from a table of queries.
 *
 * Rows come through SPI, so that views, partitions, foreign tables, privileges
 * and row security work as they do in any query.
 */
#include "postgres.h"

#include <math.h>

#include "access/relation.h"
#include "catalog/pg_type.h"
#include "executor/spi.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "catalog/column.h"
#include "catalog/sample.h"
#include "storage/frame.h"
#include "team/random.h"

#define FETCH_ROWS 64
#define RESERVOIR_SEED 0x52657365
#define SHUFFLE_SEED 0x53687566

typedef enum Encoding
{
	ENCODING_NONE,
	ENCODING_DENSE,
	ENCODING_SPARSE,
	ENCODING_ARRAY
} Encoding;

/* The stored form of pgvector's sparsevec.  As many floats follow. */
typedef struct SparseDatum
{
	int32 vl_len_;
	int32 dims;
	int32 count;
	int32 unused;
	int32 positions[FLEXIBLE_ARRAY_MEMBER];
} SparseDatum;

typedef struct Reservoir
{
	Sample sample;
	uint32 max_count;
	Size max_bytes;
	uint32 capacity;
	MemoryContext context; /* for sample.vectors */
	const char *relation;
	const char *column;
	Encoding encoding;
} Reservoir;

static Encoding
type_encoding(Oid type)
{
	HeapTuple tuple;
	Form_pg_type form;
	bool sparse;

	type = getBaseType(type);
	if (type == FLOAT4ARRAYOID)
		return ENCODING_ARRAY;
	if (type_is_vector(type))
		return ENCODING_DENSE;

	tuple = SearchSysCache1(TYPEOID, ObjectIdGetDatum(type));
	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for type %u", type);
	form = (Form_pg_type) GETSTRUCT(tuple);
	sparse = form->typtype == TYPTYPE_BASE && form->typlen == -1 &&
			 strcmp(NameStr(form->typname), "sparsevec") == 0;
	ReleaseSysCache(tuple);
	return sparse ? ENCODING_SPARSE : ENCODING_NONE;
}

/* Takes the name as it stands, or failing that as SQL would read it. */
static Form_pg_attribute
named_column(Relation relation, const char *name)
{
	AttrNumber number = get_attnum(RelationGetRelid(relation), name);
	Form_pg_attribute column;
	List *parts;

	if (number <= 0 && SplitIdentifierString(pstrdup(name), '.', &parts) &&
		list_length(parts) == 1)
		number = get_attnum(RelationGetRelid(relation), linitial(parts));
	if (number <= 0)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
				errmsg("column \"%s\" of relation \"%s\" does not exist", name,
					   RelationGetRelationName(relation)),
				errhint("Name the column that holds the vectors."));

	column = TupleDescAttr(RelationGetDescr(relation), number - 1);
	if (type_encoding(column->atttypid) == ENCODING_NONE)
		ereport(ERROR, errcode(ERRCODE_DATATYPE_MISMATCH),
				errmsg("column \"%s\" of relation \"%s\" has type %s", name,
					   RelationGetRelationName(relation),
					   format_type_be(column->atttypid)),
				errhint("Use a column of type vector, halfvec, sparsevec or "
						"real[]."));
	return column;
}

static Form_pg_attribute
only_column(Relation relation, const char *hint)
{
	TupleDesc columns = RelationGetDescr(relation);
	Form_pg_attribute found = NULL;

	for (int i = 0; i < columns->natts; i++)
	{
		Form_pg_attribute column = TupleDescAttr(columns, i);

		if (column->attisdropped ||
			type_encoding(column->atttypid) == ENCODING_NONE)
			continue;
		if (found != NULL)
			ereport(ERROR, errcode(ERRCODE_AMBIGUOUS_COLUMN),
					errmsg("relation \"%s\" has more than one vector column",
						   RelationGetRelationName(relation)),
					errdetail("Both \"%s\" and \"%s\" could hold the queries.",
							  NameStr(found->attname),
							  NameStr(column->attname)),
					errhint("%s", hint));
		found = column;
	}
	if (found == NULL)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_COLUMN),
				errmsg("relation \"%s\" has no vector column",
					   RelationGetRelationName(relation)),
				errhint("Give it a column of type vector, halfvec, sparsevec "
						"or real[]."));
	return found;
}

/* Locks the source and returns the query, which names nothing else. */
static char *
prepare_query(const SampleSource *source, Reservoir *reservoir)
{
	Relation relation = try_relation_open(source->relation, AccessShareLock);
	Form_pg_attribute column;
	char kind;
	char *query;

	if (relation == NULL)
		ereport(
			ERROR, errcode(ERRCODE_UNDEFINED_TABLE),
			errmsg("relation with OID %u does not exist", source->relation));
	kind = relation->rd_rel->relkind;
	if (kind != RELKIND_RELATION && kind != RELKIND_PARTITIONED_TABLE &&
		kind != RELKIND_MATVIEW && kind != RELKIND_VIEW &&
		kind != RELKIND_FOREIGN_TABLE)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("cannot read vectors from \"%s\"",
					   RelationGetRelationName(relation)),
				errhint("Name a table or a view."));

	column = source->column ? named_column(relation, source->column)
							: only_column(relation, source->column_hint);
	reservoir->relation = pstrdup(RelationGetRelationName(relation));
	reservoir->column = pstrdup(NameStr(column->attname));
	reservoir->encoding = type_encoding(column->atttypid);

	query = psprintf("SELECT %s FROM %s", quote_identifier(reservoir->column),
					 quote_qualified_identifier(
						 get_namespace_name(RelationGetNamespace(relation)),
						 reservoir->relation));
	if (source->share > 0 && kind != RELKIND_VIEW &&
		kind != RELKIND_FOREIGN_TABLE)
		query =
			psprintf("%s TABLESAMPLE pg_catalog.system (%g) REPEATABLE (0)",
					 query, 100 * source->share);
	relation_close(relation, NoLock);
	return query;
}

static void
check_dims(Reservoir *reservoir, int dims)
{
	if (reservoir->sample.dims == 0 && (dims < 1 || dims > MAX_DIMS))
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("column \"%s\" of relation \"%s\" holds a vector of %d "
					   "dimensions",
					   reservoir->column, reservoir->relation, dims),
				errhint("Use vectors of 1 to %d dimensions.", MAX_DIMS));
	if (reservoir->sample.dims == 0)
		reservoir->sample.dims = dims;
	if (dims != reservoir->sample.dims)
		ereport(
			ERROR, errcode(ERRCODE_DATA_EXCEPTION),
			errmsg("column \"%s\" of relation \"%s\" holds a vector of %d "
				   "dimensions, not %d",
				   reservoir->column, reservoir->relation, dims,
				   reservoir->sample.dims),
			errhint("Queries must have as many dimensions as the rows that "
					"they search."));
}

static const float *
decode_array(Reservoir *reservoir, Datum datum)
{
	ArrayType *array = DatumGetArrayTypeP(datum);
	const float *elements = (const float *) ARR_DATA_PTR(array);
	int count = ArrayGetNItems(ARR_NDIM(array), ARR_DIMS(array));
	bool sound = ARR_NDIM(array) <= 1 && !array_contains_nulls(array);

	for (int i = 0; sound && i < count; i++)
		sound = isfinite(elements[i]);
	if (!sound)
		ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
				errmsg("column \"%s\" of relation \"%s\" holds an array that "
					   "is not a vector",
					   reservoir->column, reservoir->relation),
				errhint("Use one-dimensional arrays without NULL, NaN or "
						"infinite elements."));
	check_dims(reservoir, count);
	return elements;
}

static const float *
decode_sparse(Reservoir *reservoir, Datum datum)
{
	const SparseDatum *sparse = (SparseDatum *) PG_DETOAST_DATUM(datum);
	bool sound = VARSIZE(sparse) >= sizeof(SparseDatum) &&
				 sparse->count >= 0 &&
				 VARSIZE(sparse) - sizeof(SparseDatum) ==
					 sparse->count * (sizeof(int32) + sizeof(float));
	const float *values;
	float *elements;

	values = (const float *) (sparse->positions + (sound ? sparse->count : 0));
	for (int i = 0; sound && i < sparse->count; i++)
		sound = sparse->positions[i] >= 0 &&
				sparse->positions[i] < sparse->dims && isfinite(values[i]);
	if (!sound)
		ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg("column \"%s\" of relation \"%s\" holds a damaged "
					   "sparsevec",
					   reservoir->column, reservoir->relation));

	check_dims(reservoir, sparse->dims);
	elements = palloc0(sparse->dims * sizeof(float));
	for (int i = 0; i < sparse->count; i++)
		elements[sparse->positions[i]] = values[i];
	return elements;
}

static const float *
decode(Reservoir *reservoir, Datum datum)
{
	const float *elements;
	int dims;

	if (reservoir->encoding == ENCODING_ARRAY)
		return decode_array(reservoir, datum);
	if (reservoir->encoding == ENCODING_SPARSE)
		return decode_sparse(reservoir, datum);
	elements = vector_from_datum(datum, &dims);
	check_dims(reservoir, dims);
	return elements;
}

static void
grow(Reservoir *reservoir)
{
	Sample *sample = &reservoir->sample;
	Size size;

	if (reservoir->max_bytes > 0)
		reservoir->max_count =
			Min(reservoir->max_count,
				reservoir->max_bytes / (sample->dims * sizeof(float)));
	reservoir->capacity = Min(2 * (uint64) reservoir->capacity + FETCH_ROWS,
							  reservoir->max_count);
	size = (Size) reservoir->capacity * sample->dims * sizeof(float);
	sample->vectors = sample->vectors
						  ? repalloc_huge(sample->vectors, size)
						  : MemoryContextAllocHuge(reservoir->context, size);
}

/* A row that is passed over is not even detoasted. */
static void
offer(Reservoir *reservoir, Datum datum)
{
	Sample *sample = &reservoir->sample;
	uint64 place = sample->rows++;
	const float *vector;

	if (place >= reservoir->max_count)
		place = random_at(RESERVOIR_SEED, place) % sample->rows;
	if (place >= reservoir->max_count)
		return;

	vector = decode(reservoir, datum);
	if (place == reservoir->capacity)
		grow(reservoir);
	if (place == sample->count)
		sample->count++;
	memcpy(sample->vectors + place * sample->dims, vector,
		   sample->dims * sizeof(float));
}

static void
shuffle(Sample *sample)
{
	for (uint32 i = 1; i < sample->count; i++)
	{
		uint64 other = random_at(SHUFFLE_SEED, i) % (i + 1);
		float *a = sample->vectors + (Size) i * sample->dims;
		float *b = sample->vectors + other * sample->dims;

		CHECK_FOR_INTERRUPTS();
		for (int j = 0; j < sample->dims; j++)
		{
			float held = a[j];

			a[j] = b[j];
			b[j] = held;
		}
	}
}

static Portal
open_cursor(const char *query)
{
	return SPI_cursor_open_with_args(NULL, query, 0, NULL, NULL, NULL, true,
									 CURSOR_OPT_NO_SCROLL);
}

/*
 * The planner refuses any query on a table that is being reindexed, even one
 * that would use no index, and the sample may be that table or a view of it.
 * So the table claims to have no index while the query is planned.
 */
static Portal
open_cursor_ignoring_indexes(const char *query, Relation table)
{
	bool has_index = table->rd_rel->relhasindex;
	Portal volatile cursor = NULL;

	table->rd_rel->relhasindex = false;
	PG_TRY();
	{
		cursor = open_cursor(query);
	}
	PG_FINALLY();
	{
		table->rd_rel->relhasindex = has_index;
	}
	PG_END_TRY();
	return cursor;
}

static void
offer_rows(Reservoir *reservoir, Portal cursor)
{
	MemoryContext batch =
		AllocSetContextCreate(CurrentMemoryContext, "ooddiskann sample rows",
							  ALLOCSET_DEFAULT_SIZES);
	uint64 fetched;

	do
	{
		MemoryContext caller;
		SPITupleTable *rows;

		CHECK_FOR_INTERRUPTS();
		SPI_cursor_fetch(cursor, true, FETCH_ROWS);
		rows = SPI_tuptable;
		fetched = SPI_processed;
		caller = MemoryContextSwitchTo(batch);
		for (uint64 i = 0; i < fetched; i++)
		{
			bool isnull;
			Datum datum =
				SPI_getbinval(rows->vals[i], rows->tupdesc, 1, &isnull);

			if (!isnull)
				offer(reservoir, datum);
		}
		MemoryContextSwitchTo(caller);
		MemoryContextReset(batch);
		SPI_freetuptable(rows);
	} while (fetched == FETCH_ROWS);
	SPI_cursor_close(cursor);
}

/* Reads as the current user, under the active snapshot. */
Sample
sample_read(const SampleSource *source, uint32 max_count)
{
	Reservoir reservoir = {.sample.dims = source->dims,
						   .max_count = max_count,
						   .max_bytes = source->max_bytes,
						   .context = CurrentMemoryContext};
	int settings = NewGUCNestLevel();
	const char *query;

	/* Joining another scan midway would change which rows are drawn. */
	(void) set_config_option("synchronize_seqscans", "off", PGC_USERSET,
							 PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
	SPI_connect();
	query = prepare_query(source, &reservoir);
	offer_rows(&reservoir, source->reindexed ? open_cursor_ignoring_indexes(
												   query, source->reindexed)
											 : open_cursor(query));
	SPI_finish();
	AtEOXact_GUC(false, settings);

	shuffle(&reservoir.sample);
	return reservoir.sample;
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
