/*
 * result.c
 *	  Making the values that the SQL functions return.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_type.h"
#include "funcapi.h"
#include "parser/parse_coerce.h"
#include "utils/array.h"
#include "utils/builtins.h"
#include "utils/tuplestore.h"

#include "inspect/result.h"

void
row_put(Row *row, Datum value)
{
	Assert(row->count < MAX_COLUMNS);
	row->values[row->count++] = value;
}

void
row_put_if(Row *row, bool present, Datum value)
{
	row_put(row, value);
	row->nulls[row->count - 1] = !present;
}

/* "string" may be NULL. */
void
row_put_text(Row *row, const char *string)
{
	row_put_if(row, string != NULL,
			   string ? CStringGetTextDatum(string) : (Datum) 0);
}

/* The library may be newer or older than the installed declarations. */
static void
check_columns(TupleDesc columns, const Row *row)
{
	if (columns == NULL || columns->natts != row->count)
		ereport(ERROR, errcode(ERRCODE_INVALID_FUNCTION_DEFINITION),
				errmsg("function is not declared with %d columns", row->count),
				errhint("Run ALTER EXTENSION ooddiskann UPDATE."));
}

/* The columns of a function that returns one row.  "row" may be NULL. */
TupleDesc
result_columns(FunctionCallInfo fcinfo, const Row *row)
{
	TupleDesc columns;

	if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE)
		elog(ERROR, "return type must be a row type");
	if (row != NULL)
		check_columns(columns, row);
	return columns;
}

/* The result of such a function. */
Datum
row_finish(FunctionCallInfo fcinfo, Row *row)
{
	TupleDesc columns = BlessTupleDesc(result_columns(fcinfo, row));

	return HeapTupleGetDatum(
		heap_form_tuple(columns, row->values, row->nulls));
}

/* Adds to the result of a function that has called InitMaterializedSRF(). */
void
row_emit(FunctionCallInfo fcinfo, Row *row)
{
	ReturnSetInfo *set = (ReturnSetInfo *) fcinfo->resultinfo;

	check_columns(set->setDesc, row);
	tuplestore_putvalues(set->setResult, set->setDesc, row->values,
						 row->nulls);
}

/* Makes a vector or a halfvec by pgvector's cast, which checks the range. */
Datum
vector_to_datum(Oid type, const float *vector, int dims)
{
	Datum *elements = palloc(dims * sizeof(Datum));
	ArrayType *array;
	Datum result;
	Oid cast;

	if (find_coercion_pathway(type, FLOAT4ARRAYOID, COERCION_EXPLICIT,
							  &cast) != COERCION_PATH_FUNC)
		elog(ERROR, "there is no cast from real[] to type %u", type);
	for (int i = 0; i < dims; i++)
		elements[i] = Float4GetDatum(vector[i]);
	array = construct_array(elements, dims, FLOAT4OID, sizeof(float4), true,
							TYPALIGN_INT);
	result = OidFunctionCall3(cast, PointerGetDatum(array),
							  Int32GetDatum(dims), BoolGetDatum(true));
	pfree(array);
	pfree(elements);
	return result;
}
