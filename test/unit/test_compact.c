/*
 * test_compact.c
 *	  What the bounds of compact nodes assume: the rotation keeps distances,
 *and rounding after it errs little, and in no direction more than in another.
 */
#include <math.h>
#include <string.h>

#include "check.h"
#include "kernels/kernels.h"
#include "quantize/rotation.h"
#include "team/random.h"

#define MOST_DIMS 3072
#define ROWS 2000

/* With "support" of its coordinates other than zero. */
static void
draw(int dims, int support, uint64_t seed, float *vector)
{
	memset(vector, 0, dims * sizeof(float));
	for (int i = 0; i < support; i++)
		vector[random_at(seed, 2 * i) % dims] +=
			(float) (1 + random_at(seed, 2 * i + 1) % 1000) / 1000;
}

static double
dot(const float *a, const float *b, int dims)
{
	double sum = 0;

	for (int i = 0; i < dims; i++)
		sum += (double) a[i] * b[i];
	return sum;
}

static void
check_rotation(int dims)
{
	float a[MOST_DIMS], b[MOST_DIMS];
	double worst = 0;

	for (uint64_t seed = 0; seed < 100; seed++)
	{
		double product, size;

		draw(dims, dims, seed, a);
		draw(dims, dims, ~seed, b);
		product = dot(a, b, dims);
		size = sqrt(dot(a, a, dims) * dot(b, b, dims));
		rotate_evenly(a, dims);
		rotate_evenly(b, dims);
		worst = fmax(worst, fabs(dot(a, b, dims) - product) / size);
	}
	check(worst < ROTATION_ERROR, "%d dimensions: products are kept, to %g",
		  dims, worst);
}

/* Leaves the error in "row", and returns its squared share of the row. */
static double
round_row(float *row, int dims)
{
	CompactBlock blocks[MOST_DIMS / COMPACT_BLOCK];
	float rounded[MOST_DIMS];
	double square = dot(row, row, dims);
	float scale;

	compact_pack(row, (float) (COMPACT_DEVIATION * sqrt(dims / square)), dims,
				 blocks);
	kernels.widen[ELEMENT_COMPACT](blocks, 1, rounded, dims);
	scale = (float) (square / dot(rounded, row, dims));
	for (int i = 0; i < dims; i++)
		row[i] -= scale * rounded[i];
	return dot(row, row, dims) / square;
}

static void
check_rounding(int dims, int support)
{
	float row[MOST_DIMS], query[MOST_DIMS];
	double loss = 0;
	double farthest = 0;
	int beyond = 0;

	for (uint64_t seed = 0; seed < ROWS; seed++)
	{
		double deviations;

		draw(dims, support, seed, row);
		draw(dims, support, ~seed, query);
		rotate_evenly(row, dims);
		rotate_evenly(query, dims);
		loss += round_row(row, dims) / ROWS;
		deviations = dot(row, query, dims) * sqrt(dims / dot(row, row, dims) /
												  dot(query, query, dims));
		beyond += deviations > 2;
		farthest = fmax(farthest, fabs(deviations));
	}
	check(loss < 0.003, "%d of %d dimensions: %.4f of a row is lost", support,
		  dims, loss);
	check(beyond < ROWS / 30 && farthest < 5,
		  "and %d errors lie beyond two deviations, the farthest at %.1f",
		  beyond, farthest);
}

int
main(void)
{
	static const int widths[] = {1,	  2,	3,	  7,	64,	 100,
								 768, 1023, 1024, 1536, 3072};

	for (size_t i = 0; i < sizeof(widths) / sizeof(widths[0]); i++)
	{
		check_rotation(widths[i]);
		if (widths[i] < 768)
			continue;
		check_rounding(widths[i], 1);
		check_rounding(widths[i], widths[i]);
	}
	return check_done();
}
