/*
 * result.h
 *	  Making the values that the SQL functions return.
 */
#ifndef RESULT_H
#define RESULT_H

#include "fmgr.h"

#define MAX_COLUMNS 32

/* Starts zeroed and is filled from left to right. */
typedef struct Row
{
	int count;
	Datum values[MAX_COLUMNS];
	bool nulls[MAX_COLUMNS];
} Row;

extern void row_put(Row *row, Datum value);
extern void row_put_if(Row *row, bool present, Datum value);
extern void row_put_text(Row *row, const char *string);
extern TupleDesc result_columns(FunctionCallInfo fcinfo, const Row *row);
extern Datum row_finish(FunctionCallInfo fcinfo, Row *row);
extern void row_emit(FunctionCallInfo fcinfo, Row *row);
extern Datum vector_to_datum(Oid type, const float *vector, int dims);

#endif /* RESULT_H */
