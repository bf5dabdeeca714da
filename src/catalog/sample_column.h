/*
 * sample_column.h
 *	  The column of a relation that holds queries, and its values as floats.
 */
#ifndef SAMPLE_COLUMN_H
#define SAMPLE_COLUMN_H

#include "utils/relcache.h"

typedef enum Encoding
{
	ENCODING_NONE,
	ENCODING_DENSE,
	ENCODING_SPARSE,
	ENCODING_ARRAY
} Encoding;

typedef struct SampleColumn
{
	const char *relation;
	const char *name;
	AttrNumber number;
	Encoding encoding;
	int dims; /* that every vector must have; 0 to take the first one's */
} SampleColumn;

extern const char *sample_column_if_usable(Oid relation, const char *name);
extern SampleColumn sample_column_choose(Relation relation, const char *name,
										 const char *hint, int dims);
extern void sample_column_check(SampleColumn *column, Relation relation,
								Oid reader);
extern const float *sample_column_decode(SampleColumn *column, Datum datum);

#endif /* SAMPLE_COLUMN_H */
