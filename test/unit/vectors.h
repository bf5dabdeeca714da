/*
 * vectors.h
 *	  Generated vectors, and memory that starts as garbage.
 */
#ifndef VECTORS_H
#define VECTORS_H

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "team/random.h"

static inline void *
allocate(size_t bytes)
{
	void *memory = malloc(bytes);

	if (memory == NULL)
		abort();
	return memset(memory, 0xFF, bytes);
}

/* Near enough to a standard normal. */
static inline float
normal_at(uint64_t seed, uint64_t position)
{
	uint64_t bits = random_at(seed, position);
	float sum = 0;

	for (int i = 0; i < 4; i++, bits >>= 16)
		sum += (bits & 0xFFFF) / 65535.0f - 0.5f;
	return sum * sqrtf(3);
}

/* Vectors that vary mostly along "rank" directions, which "seed" picks. */
static inline void
generate(float *out, size_t count, int dims, int rank, uint64_t seed,
		 float offset)
{
	for (size_t v = 0; v < count; v++)
	{
		for (int i = 0; i < dims; i++)
		{
			float value = offset * normal_at(seed, i) +
						  0.2f * normal_at(seed + 1, v * dims + i);

			for (int axis = 0; axis < rank; axis++)
				value += normal_at(seed + 2, v * rank + axis) *
						 normal_at(seed + 3, axis * dims + i) / sqrtf(rank);
			out[v * dims + i] = value;
		}
	}
}

#endif /* VECTORS_H */
