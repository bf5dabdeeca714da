/*
 * rotation.c
 *	  A fixed random rotation, in time n log n.
 *
 * Each round flips random signs and takes a Walsh-Hadamard transform.  That
 * covers a power of two, at either end in turn, and the two halves are mixed
 * in between.  Afterwards the coordinates of a vector look like draws from
 * a normal distribution.  The rotation is part of the on-disk format.
 */
#include <math.h>
#include <stddef.h>

#include "quantize/rotation.h"
#include "team/random.h"

#define ROUNDS 3
#define SEED 0x526F7461

static inline void
butterflies(float *restrict a, float *restrict b, int count, float factor)
{
	for (int i = 0; i < count; i++)
	{
		float sum = a[i] + b[i];

		b[i] = (a[i] - b[i]) * factor;
		a[i] = sum * factor;
	}
}

/* Two steps of the transform in one pass. */
static inline void
double_butterflies(float *restrict a, float *restrict b, float *restrict c,
				   float *restrict d, int count)
{
	for (int i = 0; i < count; i++)
	{
		float w = (a[i] + b[i]) / 2, x = (a[i] - b[i]) / 2;
		float y = (c[i] + d[i]) / 2, z = (c[i] - d[i]) / 2;

		a[i] = w + y;
		b[i] = x + z;
		c[i] = w - y;
		d[i] = x - z;
	}
}

/* The orthonormal transform; "size" is a power of two. */
static void
hadamard(float *vector, int size)
{
	const float *end = vector + size;
	size_t step = size < 4 ? 1 : 4;

	for (float *v = vector; v + 4 <= end; v += 4)
		double_butterflies(v, v + 1, v + 2, v + 3, 1);
	for (; vector + 4 * step <= end; step *= 4)
		for (float *v = vector; v < end; v += 4 * step)
			double_butterflies(v, v + step, v + 2 * step, v + 3 * step,
							   (int) step);
	if (vector + step < end)
		butterflies(vector, vector + step, (int) step, (float) M_SQRT1_2);
}

#define SIGN(nibble, bit) ((nibble) >> (bit) & 1 ? 1 : -1)
#define SIGNS(n) {SIGN(n, 0), SIGN(n, 1), SIGN(n, 2), SIGN(n, 3)}
#define FOUR_SIGNS(n) SIGNS(n), SIGNS((n) + 1), SIGNS((n) + 2), SIGNS((n) + 3)

/* A table takes them four at a time. */
static void
flip_signs(float *vector, int dims, int round)
{
	static const float signs[16][4] = {FOUR_SIGNS(0), FOUR_SIGNS(4),
									   FOUR_SIGNS(8), FOUR_SIGNS(12)};

	for (int first = 0; first < dims; first += 64)
	{
		uint64_t bits = random_at(SEED + round, first);
		int i = first;

		for (; i + 4 <= dims && i < first + 64; i += 4, bits >>= 4)
			for (int j = 0; j < 4; j++)
				vector[i + j] *= signs[bits & 15][j];
		for (; i < dims && i < first + 64; i++)
			vector[i] *= signs[bits & 15][i % 4];
	}
}

static int
transform_size(int dims)
{
	return 1 << (31 - __builtin_clz(dims));
}

void
rotate_at_random(float *vector, int dims)
{
	int size = transform_size(dims);

	for (int round = 0; round < ROUNDS; round++)
	{
		flip_signs(vector, dims, round);
		hadamard(round % 2 ? vector + dims - size : vector, size);
		if (size < dims)
			butterflies(vector, vector + (dims + 1) / 2, dims / 2,
						(float) M_SQRT1_2);
	}
}

/*
 * Those rounds can miss a part of a coordinate near the end each time.  One
 * more transform, of that end, spreads it first.
 */
void
rotate_evenly(float *vector, int dims)
{
	int size = transform_size(dims);

	flip_signs(vector, dims, ROUNDS);
	hadamard(vector + dims - size, size);
	rotate_at_random(vector, dims);
}
