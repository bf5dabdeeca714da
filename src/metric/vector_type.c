/*
 * vector_type.c
 *	  The types that can be indexed, and how their values become floats.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_type.h"
#include "fmgr.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "compat.h"
#include "kernels/kernels.h"
#include "metric/vector_type.h"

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
