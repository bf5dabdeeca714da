/*
 * sample.h
 *	  Reading vectors from a table of queries.
 */
#ifndef SAMPLE_H
#define SAMPLE_H

#include "nodes/execnodes.h"

/* A uniform subsample in random order; the same rows give the same one. */
typedef struct Sample
{
	float *vectors; /* a huge allocation; NULL if "count" is 0 */
	uint32 count;
	uint64 rows; /* that were read and not NULL */
} Sample;

extern Sample sample_for_build(Relation heap, Relation index,
							   const IndexInfo *info, int dims,
							   uint32 max_count);

#endif /* SAMPLE_H */
