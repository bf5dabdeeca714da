/*
 * compact.h
 *	  Vectors of five bits an element.
 *
 * An element is a sign and one of 16 magnitudes: those that best fit a normal
 * distribution (Max, 1960), scaled to bytes.  So a kernel unpacks a stretch of
 * them with one shuffle, and then treats it as int8.  All this is on disk.
 */
#ifndef COMPACT_H
#define COMPACT_H

#include <stdint.h>

#define COMPACT_BLOCK 64
#define COMPACT_LEVELS 16

static const int8_t compact_magnitudes[COMPACT_LEVELS] = {
	3, 8, 13, 18, 24, 29, 35, 41, 47, 54, 61, 70, 79, 90, 105, 127};

/* The standard deviation that they fit. */
#define COMPACT_DEVIATION 38.92F

/* Past a vector's end, its last block has zeros. */
typedef struct CompactBlock
{
	/* The first half's magnitudes in the low nibbles, the rest's above. */
	uint8_t levels[COMPACT_BLOCK / 2];
	uint8_t negative[COMPACT_BLOCK / 8]; /* from the lowest bit on */
} CompactBlock;

static inline int
compact_blocks(int n)
{
	return (n + COMPACT_BLOCK - 1) / COMPACT_BLOCK;
}

/* Rounds factor * v[i] to the nearest element.  None may be NaN. */
extern void compact_pack(const float *v, float factor, int n,
						 CompactBlock *blocks);

#endif /* COMPACT_H */
