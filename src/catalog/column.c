/*
 * column.c
 *	  The indexed column: pgvector's types and operators.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "fmgr.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "catalog/column.h"
#include "compat.h"
#include "storage/frame.h"

/* The stored form of both vector and halfvec. */
typedef struct VectorDatum
{
	int32 vl_len_;
	int16 dims;
	int16 unused;
	char elements[FLEXIBLE_ARRAY_MEMBER];
} VectorDatum;

/* Is this pgvector's vector or halfvec, or a domain over one? */
bool
type_is_vector(Oid type)
{
	HeapTuple tuple =
		SearchSysCache1(TYPEOID, ObjectIdGetDatum(getBaseType(type)));
	Form_pg_type form;
	bool result;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for type %u", type);
	form = (Form_pg_type) GETSTRUCT(tuple);
	result = form->typtype == TYPTYPE_BASE && form->typlen == -1 &&
			 (strcmp(NameStr(form->typname), "vector") == 0 ||
			  strcmp(NameStr(form->typname), "halfvec") == 0);
	ReleaseSysCache(tuple);
	return result;
}

int
column_dims(Relation index)
{
	Form_pg_attribute column = TupleDescAttr(RelationGetDescr(index), 0);
	int32 dims = column->atttypmod;

	(void) getBaseTypeAndTypmod(column->atttypid, &dims);
	if (dims < 1)
		ereport(
			ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("column \"%s\" of index \"%s\" has no declared dimensions",
				   NameStr(column->attname), RelationGetRelationName(index)),
			errhint("Give the column a type such as vector(768), or index "
					"an expression that casts it to one."));
	if (dims > MAX_DIMS)
		ereport(ERROR, errcode(ERRCODE_PROGRAM_LIMIT_EXCEEDED),
				errmsg("index \"%s\" cannot have %d dimensions",
					   RelationGetRelationName(index), dims),
				errhint("Index at most %d, with subvector().", MAX_DIMS));
	return dims;
}

Metric
column_metric(Relation index)
{
	Oid type = index->rd_opcintype[0];

	for (int metric = METRIC_L2; metric <= METRIC_COSINE; metric++)
		if (OidIsValid(get_opfamily_member(index->rd_opfamily[0], type, type,
										   (int16) metric)) &&
			type_is_vector(type))
			return metric;
	ereport(
		ERROR, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
		errmsg("the operator class of index \"%s\" has no vector distance",
			   RelationGetRelationName(index)),
		errhint("Use one of the operator classes of extension ooddiskann."));
	pg_unreachable();
}

/* The elements of a vector or halfvec, newly allocated. */
float *
vector_from_datum(Datum datum, int *dims)
{
	VectorDatum *vector = (VectorDatum *) PG_DETOAST_DATUM(datum);
	Size bytes = VARSIZE(vector) - offsetof(VectorDatum, elements);
	Element element;
	float *elements;
	int wild = 0;

	*dims = VARSIZE(vector) < sizeof(VectorDatum) ? 0 : vector->dims;
	element =
		bytes == *dims * sizeof(float) ? ELEMENT_FLOAT32 : ELEMENT_FLOAT16;
	if (*dims < 1 || bytes != *dims * element_size(element))
		ereport(ERROR, errcode(ERRCODE_DATA_CORRUPTED),
				errmsg("a vector of %d dimensions has a size of %u bytes",
					   *dims, (unsigned) VARSIZE(vector)));

	elements = palloc(*dims * sizeof(float));
	kernels.widen[element](vector->elements, 1, elements, *dims);
	if ((Pointer) vector != DatumGetPointer(datum))
		pfree(vector);

	/* pgvector's input functions refuse these, and our sorts rely on it. */
	for (int i = 0; i < *dims; i++)
		wild += !isfinite(elements[i]);
	if (wild > 0)
		ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
				errmsg("a vector has %d elements that are not finite", wild));
	return elements;
}

/* Likewise, for a row or a query that must fit the index. */
float *
column_vector(Relation index, const Shape *shape, Datum datum)
{
	int dims;
	float *vector = vector_from_datum(datum, &dims);

	if (dims != shape->dims)
		ereport(ERROR, errcode(ERRCODE_DATA_EXCEPTION),
				errmsg("index \"%s\" expects %d dimensions, not %d",
					   RelationGetRelationName(index), shape->dims, dims),
				errhint("Use vectors from the model that made the column's."));
	return vector;
}

/* Does this row go in a row list, and in which?  "vector" may be NULL. */
bool
column_is_listed(const Shape *shape, const float *vector, RowListKind *kind)
{
	*kind = vector == NULL ? ROWS_NULL : ROWS_NAN;
	return vector == NULL || (shape->metric == METRIC_COSINE &&
							  vector_norm(vector, shape->dims) == 0);
}
