/*
 * untrained.c
 *	  Codes that need no training.
 *
 * After a random rotation, one scalar quantizer suits all coordinates.
 * A chunk's byte is shared out among its first eight coordinates at most, and
 * the rest go uncoded.  As in RaBitQ (Gao and Long, 2024), the decoded row is
 * scaled until its error is at right angles to the row, which makes estimates
 * unbiased.
 *
 * The levels are part of the on-disk format.
 */
#include <math.h>
#include <string.h>

#include "quantize/rotation.h"
#include "quantize/untrained.h"

#define CHUNK_BITS 8

/*
 * By bits: the even spacing that best fits a normal distribution (Max, 1960)
 */
static const float level_steps[CHUNK_BITS + 1] = {
	0, 1.596F, 0.9957F, 0.586F, 0.3352F, 0.1881F, 0.1041F, 0.0569F, 0.0308F};

/* And the share of the variance that it loses. */
static const float level_losses[CHUNK_BITS + 1] = {
	1,		 0.3634F,  0.1188F, 0.03744F, 0.01154F,
	0.0035F, 0.00104F, 0.0003F, 0.00009F};

/* The coordinates of one chunk that have bits. */
typedef struct Chunk
{
	int first;
	int width;
} Chunk;

static Chunk
chunk_at(int dims, int chunks, int number)
{
	int first = number * dims / chunks;
	int width = (number + 1) * dims / chunks - first;

	return (Chunk) {first, width < CHUNK_BITS ? width : CHUNK_BITS};
}

/* Coordinate i of a chunk takes its byte's bits from here up to the next's. */
static int
first_bit(int width, int i)
{
	return i * CHUNK_BITS / width;
}

static int
bits_of(int width, int i)
{
	return first_bit(width, i + 1) - first_bit(width, i);
}

static float
level_value(int bits, int level)
{
	return level_steps[bits] * ((float) level - (float) ((1 << bits) - 1) / 2);
}

/* What each byte stands for, laid out as a trained chunk's pivots are. */
static const uint16_t *
pivots_of(int width)
{
	static uint16_t pivots[CHUNK_BITS][CHUNK_BITS * PIVOTS];
	uint16_t *own = pivots[width - 1];

	/* No level is zero. */
	if (own[width * PIVOTS - 1] != 0)
		return own;
	for (int i = 0; i < width; i++)
	{
		int bits = bits_of(width, i);

		for (int byte = 0; byte < PIVOTS; byte++)
			own[i * PIVOTS + byte] = half_from_float(level_value(
				bits, (byte >> first_bit(width, i)) % (1 << bits)));
	}
	return own;
}

/* Leaves the rotated difference in "out". */
static void
rotate(int dims, const float *vector, const float *base, float *out)
{
	for (int i = 0; i < dims; i++)
		out[i] = base ? vector[i] - base[i] : vector[i];
	rotate_at_random(out, dims);
}

/* The squared error to expect, as a share of the row's squared norm. */
float
untrained_error(int dims, int chunks)
{
	int narrow = dims / chunks;
	float kept = 0;

	for (int width = narrow; width <= narrow + 1; width++)
	{
		int count = width > narrow ? dims % chunks : chunks - dims % chunks;
		int coded = width < CHUNK_BITS ? width : CHUNK_BITS;

		for (int i = 0; i < coded; i++)
			kept += (float) count * (1 - level_losses[bits_of(coded, i)]);
	}
	return (float) dims / kept - 1;
}

/* Fills all of the code but its kind. */
void
untrained_encode(int dims, int chunks, const float *row, const float *base,
				 void *space, uint8_t *code)
{
	float *rotated = scratch_in(dims, space).vector;
	float product = 0;
	float norm;
	float factor;

	rotate(dims, row, base, rotated);
	norm = kernels.dot[ELEMENT_FLOAT32](rotated, rotated, dims);
	factor = sqrtf((float) dims) / fmaxf(sqrtf(norm), 1e-30F);
	for (int number = 0; number < chunks; number++)
	{
		Chunk chunk = chunk_at(dims, chunks, number);

		code[number] = 0;
		for (int i = 0; i < chunk.width; i++)
		{
			int bits = bits_of(chunk.width, i);
			float levels = (float) (1 << bits);
			float value = rotated[chunk.first + i];
			float place = value * factor / level_steps[bits] + levels / 2;
			int level =
				(int) (place > 0 ? (place < levels ? place : levels - 1) : 0);

			code[number] |= level << first_bit(chunk.width, i);
			product += value * level_value(bits, level);
		}
	}
	wide_put(norm, code + chunks + CODE_TERM);
	wide_put(product > 0 ? norm / product : 0, code + chunks + CODE_SCALE);
}

typedef struct Slopes
{
	int dims;
	int chunks;
	const float *of;
} Slopes;

static void
score_chunk(const void *source, int number, float *scores)
{
	const Slopes *slopes = source;
	Chunk chunk = chunk_at(slopes->dims, slopes->chunks, number);

	kernels.pivot_scores(pivots_of(chunk.width), slopes->of + chunk.first, 0,
						 chunk.width, scores);
}

const CodeTable *
untrained_table(int dims, int chunks, bool inner_product, const float *query,
				const float *base, void *space)
{
	Scratch scratch = scratch_in(dims, space);
	CodeTable *table = scratch.table;
	float *slopes = scratch.vector;
	Lookup *lookup = code_table_start(table, chunks, FORM_UNTRAINED);
	float steepness;

	rotate(dims, query, inner_product ? NULL : base, slopes);
	if (!inner_product)
		table->constant = kernels.dot[ELEMENT_FLOAT32](slopes, slopes, dims);
	else if (base != NULL)
		table->constant = -kernels.dot[ELEMENT_FLOAT32](query, base, dims);
	table->term_unit = inner_product ? 0 : 1;
	kernels.widen[ELEMENT_FLOAT32](slopes, inner_product ? -1 : -2, slopes,
								   dims);

	steepness = sqrtf(kernels.dot[ELEMENT_FLOAT32](slopes, slopes, dims));
	lookup_fill(lookup, chunks, score_chunk, &(Slopes) {dims, chunks, slopes},
				steepness * untrained_error(dims, chunks));
	return table;
}
