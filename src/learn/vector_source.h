/*
 * vector_source.h
 *	  Rows or queries to learn from, wherever they are kept.
 */
#ifndef VECTOR_SOURCE_H
#define VECTOR_SOURCE_H

typedef struct VectorSource VectorSource;

/* Placed vectors in random order, so that any first ones are a fair sample. */
struct VectorSource
{
	uint32 count;
	int width;
	void (*read)(const VectorSource *source, uint32 number, float *placed);
	const void *arg;
};

#endif /* VECTOR_SOURCE_H */
