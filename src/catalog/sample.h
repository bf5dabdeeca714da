/*
 * sample.h
 *	  Reading vectors from a table of queries.
 */
#ifndef SAMPLE_H
#define SAMPLE_H

#include "nodes/execnodes.h"

#include "storage/format.h"

/* A uniform subsample in random order; the same rows give the same one. */
typedef struct Sample
{
	float *vectors; /* a huge allocation; NULL if "count" is 0 */
	uint32 count;
	uint64 rows; /* that were read and not NULL */
	int dims;
} Sample;

typedef struct SampleSource
{
	Oid relation;
	const char *column;		 /* NULL for the only one that holds vectors */
	const char *column_hint; /* the remedy if there are several */
	int dims;				 /* 0 to take the first vector's */
	double share;			 /* of a table's pages to read; 0 for all */
	Size max_bytes;		/* lowers max_count for wide vectors; 0 for no limit */
	Relation reindexed; /* a table whose indexes are unusable, or NULL */
} SampleSource;

/* sample.c */
extern Sample sample_read(const SampleSource *source, uint32 max_count);
extern void sample_project(Sample *sample, const Shape *shape);

/* sample_option.c */
extern Sample sample_for_build(Relation heap, Relation index,
							   const IndexInfo *info, int dims,
							   uint32 max_count);

#endif /* SAMPLE_H */
