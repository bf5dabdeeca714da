/*
 * column.c
 *	  The indexed column: pgvector's types and operators.
 */
#include "postgres.h"

#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "catalog/column.h"
#include "compat.h"
#include "storage/frame.h"

/* Is this one of those that are declared only to be refused with a hint? */
bool
family_is_placeholder(Oid family)
{
	CatCList *operators =
		SearchSysCacheList1(AMOPSTRATEGY, ObjectIdGetDatum(family));
	bool empty = operators->n_members == 0;

	ReleaseCatCacheList(operators);
	return empty;
}

static void
refuse_placeholder(Relation index)
{
	const char *name = RelationGetRelationName(index);
	Oid type = index->rd_opcintype[0];

	if (!family_is_placeholder(index->rd_opfamily[0]))
		return;
	if (type_is_vector(type))
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("ooddiskann index \"%s\" cannot use the L1 distance", name),
			errhint(
				"Use L2, inner product or cosine, or for L1 an hnsw index."));
	ereport(
		ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
		errmsg("ooddiskann index \"%s\" cannot hold type %s", name,
			   type == BITOID ? "bit" : "sparsevec"),
		type == BITOID
			? errhint(
				  "Index the vectors that the bits were made from, which ooddiskann compresses itself, or use an hnsw index.")
			: errhint(
				  "Index a cast to vector if it has at most %d dimensions, or use an hnsw index.",
				  MAX_DIMS));
}

int
column_dims(Relation index)
{
	Form_pg_attribute column = TupleDescAttr(RelationGetDescr(index), 0);
	int32 dims = column->atttypmod;

	refuse_placeholder(index);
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

	for (int metric = 1; metric <= METRICS; metric++)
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

/* The elements of a row or a query, which must fit the index. */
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
	return vector == NULL || (metric_ops(shape->metric)->unit_rows &&
							  vector_norm(vector, shape->dims) == 0);
}
