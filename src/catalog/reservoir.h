/*
 * reservoir.h
 *	  Keeping a bounded, uniform sample of vectors.
 */
#ifndef RESERVOIR_H
#define RESERVOIR_H

#include "storage/format.h"

/* What a reservoir needs for each vector, beyond the vector itself. */
#define RESERVOIR_OVERHEAD 64

typedef struct Reservoir Reservoir;

extern Reservoir *reservoir_create(int dims, uint32 max_count);
extern uint64 reservoir_query_key(const float *query, int dims, Metric metric);
extern bool reservoir_wants(const Reservoir *reservoir, uint64 key);
extern void reservoir_add(Reservoir *reservoir, uint64 key,
						  const float *vector);
extern float *reservoir_finish(Reservoir *reservoir, uint32 *count);

#endif /* RESERVOIR_H */
