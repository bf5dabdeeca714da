/*
 * query_kinds.h
 *	  Telling apart the kinds of an index's queries, such as texts and images.
 */
#ifndef QUERY_KINDS_H
#define QUERY_KINDS_H

#include "storage/format.h"

/* The number of a query's kind, if it is of none. */
#define NO_KIND QUERY_KINDS

/* In fewer dimensions the halves of any cloud look like two clusters. */
#define LEAST_KIND_WIDTH 16

typedef float Sketch[SKETCH_WIDTH];

extern void query_sketch(const float *placed, int width, float *sketch);
extern float sketch_distance(const float *a, const float *b);
extern int query_kind(const Calibration *calibration, const float *sketch);
extern Sketch *query_sketches(const float *placed, int width, uint32 count);
extern double queries_bisect(Sketch *sketches, uint32 count, uint8 *labels,
							 uint8 label, uint8 other);
extern bool queries_differ(Sketch *sketches, uint32 count);
extern void query_kinds_find(Sketch *sketches, uint32 count, int width,
							 uint32 least, Calibration *calibration);

#endif /* QUERY_KINDS_H */
