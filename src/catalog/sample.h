/*
 * sample.h
 *	  Reading vectors from a table of queries.
 */
#ifndef SAMPLE_H
#define SAMPLE_H

#include "storage/format.h"

/* A uniform subsample in random order; the same rows give the same one. */
typedef struct Sample
{
	float *vectors; /* a huge allocation; NULL if "count" is 0 */
	uint32 count;
	uint64 rows; /* that were read and not NULL */
	int dims;
} Sample;

#define KEEP_REPEATS ((Metric) 0)

typedef struct SampleSource
{
	Oid relation;
	const char *column;		 /* NULL for the only one that holds vectors */
	const char *column_hint; /* the remedy if there are several */
	int dims;				 /* 0 to take the first vector's */
	double share;			 /* of a table's pages to read; 0 for all */
	Size max_bytes;	 /* lowers max_count for wide vectors; 0 for no limit */
	Metric distinct; /* by which to drop repeats, or KEEP_REPEATS */
	bool untrusted;	 /* run no code that the relation's owner chose */
} SampleSource;

extern void sample_check(const SampleSource *source, Oid reader);
extern Sample sample_read(const SampleSource *source, uint32 max_count);
extern void sample_project(Sample *sample, const Shape *shape);

#endif /* SAMPLE_H */
