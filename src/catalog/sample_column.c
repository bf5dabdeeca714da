/*
 * sample_column.c
 *	  The column of a relation that holds queries, and its values as floats.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/objectaddress.h"
#include "catalog/pg_type.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"
#include "utils/varlena.h"

#include "catalog/column.h"
#include "catalog/sample_column.h"
#include "compat.h"

/* The stored form of pgvector's sparsevec.  As many floats follow. */
typedef struct SparseDatum
{
	int32 vl_len_;
	int32 dims;
	int32 count;
	int32 unused;
	int32 positions[FLEXIBLE_ARRAY_MEMBER];
} SparseDatum;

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
static AttrNumber
find_column(Oid relation, const char *name)
{
	AttrNumber number = get_attnum(relation, name);
	List *parts;

	if (number <= 0 && SplitIdentifierString(pstrdup(name), '.', &parts) &&
		list_length(parts) == 1)
		number = get_attnum(relation, linitial(parts));
	return number;
}

/* Returns "name", which may be NULL, if such a column could hold queries. */
const char *
sample_column_if_usable(Oid relation, const char *name)
{
	int number = name ? find_column(relation, name) : 0;

	if (number <= 0 || type_encoding(get_atttype(
						   relation, (AttrNumber) number)) == ENCODING_NONE)
		return NULL;
	return name;
}

static Form_pg_attribute
named_column(Relation relation, const char *name)
{
	AttrNumber number = find_column(RelationGetRelid(relation), name);
	Form_pg_attribute column;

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

/* Without a name, it takes the only vector column; "hint" is for several. */
SampleColumn
sample_column_choose(Relation relation, const char *name, const char *hint,
					 int dims)
{
	char kind = relation->rd_rel->relkind;
	Form_pg_attribute column;

	if (kind != RELKIND_RELATION && kind != RELKIND_PARTITIONED_TABLE &&
		kind != RELKIND_MATVIEW && kind != RELKIND_VIEW &&
		kind != RELKIND_FOREIGN_TABLE)
		ereport(ERROR, errcode(ERRCODE_WRONG_OBJECT_TYPE),
				errmsg("cannot read vectors from \"%s\"",
					   RelationGetRelationName(relation)),
				errhint("Name a table or a view."));

	column = name ? named_column(relation, name) : only_column(relation, hint);
	return (SampleColumn) {.relation =
							   pstrdup(RelationGetRelationName(relation)),
						   .name = pstrdup(NameStr(column->attname)),
						   .number = column->attnum,
						   .encoding = type_encoding(column->atttypid),
						   .dims = dims};
}

static void
check_dims(SampleColumn *column, int dims)
{
	if (column->dims == 0 && (dims < 1 || dims > MAX_DIMS))
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("column \"%s\" of relation \"%s\" holds a vector of %d "
					   "dimensions",
					   column->name, column->relation, dims),
				errhint("Use vectors of 1 to %d dimensions.", MAX_DIMS));
	if (column->dims == 0)
		column->dims = dims;
	if (dims != column->dims)
		ereport(
			ERROR, errcode(ERRCODE_DATA_EXCEPTION),
			errmsg("column \"%s\" of relation \"%s\" holds a vector of %d "
				   "dimensions, not %d",
				   column->name, column->relation, dims, column->dims),
			errhint("Queries must have as many dimensions as the rows that "
					"they search."));
}

/* Raises the errors of a reading that the catalogs can foretell. */
void
sample_column_check(SampleColumn *column, Relation relation, Oid reader)
{
	Oid id = RelationGetRelid(relation);
	Form_pg_attribute form =
		TupleDescAttr(RelationGetDescr(relation), column->number - 1);
	int32 declared = form->atttypmod;

	if (pg_class_aclcheck(id, reader, ACL_SELECT) != ACLCHECK_OK &&
		pg_attribute_aclcheck(id, column->number, reader, ACL_SELECT) !=
			ACLCHECK_OK)
		aclcheck_error(ACLCHECK_NO_PRIV,
					   get_relkind_objtype(relation->rd_rel->relkind),
					   column->relation);
	(void) getBaseTypeAndTypmod(form->atttypid, &declared);
	if (declared > 0)
		check_dims(column, declared);
}

static const float *
decode_array(SampleColumn *column, Datum datum)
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
					   column->name, column->relation),
				errhint("Use one-dimensional arrays without NULL, NaN or "
						"infinite elements."));
	check_dims(column, count);
	return elements;
}

static const float *
decode_sparse(SampleColumn *column, Datum datum)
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
					   column->name, column->relation));

	check_dims(column, sparse->dims);
	elements = palloc0(sparse->dims * sizeof(float));
	for (int i = 0; i < sparse->count; i++)
		elements[sparse->positions[i]] = values[i];
	return elements;
}

/* The result may point into the datum. */
const float *
sample_column_decode(SampleColumn *column, Datum datum)
{
	const float *elements;
	int dims;

	if (column->encoding == ENCODING_ARRAY)
		return decode_array(column, datum);
	if (column->encoding == ENCODING_SPARSE)
		return decode_sparse(column, datum);
	elements = vector_from_datum(datum, &dims);
	check_dims(column, dims);
	return elements;
}
