/*
 * lookup.h
 *	  What each pivot is worth to one query, in bytes that shuffles look up.
 */
#ifndef LOOKUP_H
#define LOOKUP_H

#include "kernels/kernels.h"

typedef struct Lookup Lookup;

/* Gives the worth of each of a chunk's PIVOTS. */
typedef void ChunkScores(const void *source, int chunk, float *scores);

/* A Lookup starts on a cache line. */
extern size_t lookup_size(int chunks);
extern void lookup_fill(Lookup *lookup, int chunks, ChunkScores *score,
						const void *source, float noise);
extern void lookup_sums(const Lookup *lookup, const uint8_t *const *codes,
						float *sums);

#endif /* LOOKUP_H */
