/*
 * kernels.h
 *	  Distance and table kernels, chosen at run time for the CPU.
 *
 * Kernels accept any length from 1, a void pointer at any alignment, and read
 * nothing past the end of an array.  Versions may add in different orders, so
 * their float results differ in the last bits.
 */
#ifndef KERNELS_H
#define KERNELS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "kernels/byte_table.h"
#include "kernels/compact.h"

/* How a vector's elements are stored.  The values are on disk. */
typedef enum Element
{
	ELEMENT_FLOAT32 = 0,
	ELEMENT_FLOAT16 = 1,
	ELEMENT_INT8 = 2,	/* -127 .. 127 */
	ELEMENT_INT16 = 3,	/* -32767 .. 32767 */
	ELEMENT_COMPACT = 4 /* in CompactBlocks */
} Element;

#define ELEMENT_KINDS 5

/* Of any but a compact one. */
static inline size_t
element_size(Element element)
{
	return element == ELEMENT_INT16 ? 2 : (size_t) 4 >> element;
}

static inline size_t
elements_size(Element element, int n)
{
	return element == ELEMENT_COMPACT
			   ? compact_blocks(n) * sizeof(CompactBlock)
			   : n * element_size(element);
}

/* The l2 and dot kernels keep at least this many sums apart. */
#define PARTIAL_SUMS 16

/* The most that they err by, as a share of their n terms' magnitudes. */
static inline double
sum_error(int n)
{
	return ((double) n / PARTIAL_SUMS + PARTIAL_SUMS + 4) * 0x1p-24;
}

/* APQ weighs this many pivots against each other at a time. */
#define CANDIDATES 16

/*
 * A tile is TILE vectors turned on their side, so that a register holds the
 * same word of several.  A word is a float, or four int8 elements.
 */
#define TILE 16

typedef union TileWords
{
	float floats[TILE];
	int8_t bytes[TILE][4];
} TileWords;

/* The words that a tile starts with.  Floats have no scale and no square. */
typedef enum TileHead
{
	TILE_SCALE,	 /* of the elements */
	TILE_SQUARE, /* of the scaled vector's norm */
	TILE_WEIGHT,
	TILE_HEAD = 4
} TileHead;

/*
 * AVX2 multiplies bytes in pairs, and sums them fastest in 16 bits.  So the
 * int8 vectors that are measured against each other keep two limits.  A word's
 * first two elements, and its last two, add up to at most MAX_BYTE_PAIR in
 * magnitude.  And in each SEGMENT words, the squares of all first pairs, and
 * those of all last pairs, add up to at most INT16_MAX.
 */
#define MAX_BYTE_PAIR 128
#define SEGMENT 10

/* The most words in a tile, without its head. */
#define MAX_TILE_WORDS 2048

#define SCORE_STEP 32

/* least_places() takes at most this many distances. */
#define MAX_PLACES 1024

/*
 * out[i * stride + j] is the squared distance between vector i of the tile "a"
 * and vector j of the "count" tiles at "b", times both their weights.  A tile
 * has "words" words, its head included.
 */
typedef void TileDistances(const TileWords *a, const TileWords *b, int count,
						   int words, float *out, size_t stride);

typedef struct Kernels
{
	const char *name; /* scalar, avx2, avx512, avx512-vnni or neon */

	/* The sum of (q[i] - scale * v[i])^2, for each Element of v. */
	float (*l2[ELEMENT_KINDS])(const float *q, const void *v, float scale,
							   int n);

	/* The sum of q[i] * v[i]. */
	float (*dot[ELEMENT_KINDS])(const float *q, const void *v, int n);

	/* out[i] = scale * v[i] */
	void (*widen[ELEMENT_KINDS])(const void *v, float scale, float *out,
								 int n);

	/* Writes all of their elements as int8. */
	void (*unpack)(const CompactBlock *blocks, int count, int8_t *out);

	/*
	 * out[j] is the dot product of a with the n elements that start at
	 * base + ids[j] * stride.  The caller prefetches.
	 */
	void (*dot_int8_many)(const int8_t *a, const int8_t *base, size_t stride,
						  const uint32_t *ids, int count, int n, int32_t *out);

	TileDistances *float_tiles;
	TileDistances *byte_tiles;

	/*
	 * out[i * TILE + j] is the dot product of vector i of the "count" in
	 * "rows" and vector j of a tile of n floats that has no head.
	 */
	void (*tile_products)(const float *rows, int count, const TileWords *tile,
						  int n, float *out);

	/*
	 * The places of the k least among the distances to "count" tiles, least
	 * first.  None is negative, and NaN is the greatest.  Those that agree in
	 * the 13 leading bits of the mantissa count as equal, and come in the
	 * order of their places.
	 */
	void (*least_places)(const float *distances, int count, int k,
						 uint16_t *places);

	/*
	 * Copies to "out" those of the n ids that are not among the "count" in
	 * "set", and returns how many.  "out" has room for all n.
	 */
	int (*missing_ids)(const uint32_t *set, int count, const uint32_t *ids,
					   int n, uint32_t *out);

	/* sum[i] += scale * v[i], for binary16 v. */
	void (*add_halves)(const uint16_t *v, float scale, float *sum, int n);

	/*
	 * out[k] is the sum over i < n of p * (square * p + slope[i]), where p is
	 * the binary16 pivots[i * PIVOTS + k].
	 */
	void (*pivot_scores)(const uint16_t *pivots, const float *slope,
						 float square, int n, float *out);

	/*
	 * The first of those pivots that is nearest to a point, and its squared
	 * distance.  Distances are cut to the 15 leading bits of the mantissa.
	 */
	int (*nearest_pivot)(const uint16_t *pivots, const float *point, int n,
						 float *distance);

	/*
	 * The first position of the least score.  None is NaN, and "count" is a
	 * multiple of SCORE_STEP.
	 */
	int (*least_score)(const float *scores, int count);

	/* How far the greatest of PIVOTS scores lies above the least. */
	float (*score_range)(const float *scores, float *least);

	/*
	 * Rounds PIVOTS scores to "floor" plus up to 255 steps, for a chunk of a
	 * ByteTable.  Each score is replaced by what that leaves of it.
	 */
	void (*round_scores)(float *scores, float floor, float step,
						 uint8_t *entries);

	/*
	 * Adds to each of CODE_ROUND sums "step" times the entries that its code
	 * names.
	 */
	void (*table_sums)(const ByteTable *table, const uint8_t *const *codes,
					   float step, float *sums);

	/*
	 * Sums the magnitudes of CANDIDATES affine functions over the n-element
	 * points that start at base + offsets[j].  Function k has the constant
	 * affine[k] and the coefficients affine[(i + 1) * CANDIDATES + k].
	 */
	void (*sum_magnitudes)(const float *affine, const float *base,
						   const uint32_t *offsets, int count, int n,
						   float *out);
} Kernels;

/* The scalar version until kernels_select() has run. */
extern Kernels kernels;

#define KERNEL_VERSIONS 4

/* Lists the versions that this CPU runs, slowest first; returns how many. */
extern int kernels_available(Kernels versions[KERNEL_VERSIONS]);

/* Points "kernels" at the best version that this CPU runs. */
extern void kernels_select(void);

/* Or at the one of this name; returns false if the CPU runs no such version.
 */
extern bool kernels_select_named(const char *name);

/* IEEE binary16, rounded to nearest even; too large a value is infinite. */
extern uint16_t half_from_float(float value);
extern float float_from_half(uint16_t half);

#endif /* KERNELS_H */
