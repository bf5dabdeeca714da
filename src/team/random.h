/*
 * random.h
 *	  Random numbers as a function of their position, so that a result does
 *	  not depend on which member of a team draws them.
 */
#ifndef RANDOM_H
#define RANDOM_H

#include <stdint.h>

/* The number at "position" in the SplitMix64 stream that starts at "seed". */
static inline uint64_t
random_at(uint64_t seed, uint64_t position)
{
	uint64_t z = seed + (position + 1) * UINT64_C(0x9E3779B97F4A7C15);

	z = (z ^ (z >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
	z = (z ^ (z >> 27)) * UINT64_C(0x94D049BB133111EB);
	return z ^ (z >> 31);
}

/* Fills "order" with a permutation of 0 .. count - 1. */
static inline void
random_permutation(uint32_t *order, uint32_t count, uint64_t seed)
{
	for (uint32_t i = 0; i < count; i++)
	{
		uint32_t other = random_at(seed, i) % (i + 1);

		order[i] = i;
		order[i] = order[other];
		order[other] = i;
	}
}

#endif /* RANDOM_H */
