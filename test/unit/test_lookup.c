/*
 * test_lookup.c
 *	  A query's table is as precise as it is asked to be, whatever the scores.
 */
#include <math.h>
#include <stdlib.h>

#include "check.h"
#include "quantize/lookup.h"
#include "team/random.h"

#define MAX_CHUNKS 200
#define ROUNDS 20

/* What the last pivot of the first chunk is worth.  No code names it. */
static float wild;

static float
worth(int chunk, int pivot)
{
	if (chunk == 0 && pivot == PIVOTS - 1)
		return wild;
	return (float) (random_at(chunk, pivot) % 20001) / 10000 - 1;
}

static void
score_chunk(const void *source, int chunk, float *scores)
{
	for (int pivot = 0; pivot < PIVOTS; pivot++)
		scores[pivot] = worth(chunk, pivot);
}

/* The root mean square of the errors of random codes. */
static double
error_of(int chunks, float noise)
{
	Lookup *lookup = aligned_alloc(64, lookup_size(chunks));
	uint64_t position = 0;
	double squares = 0;

	lookup_fill(lookup, chunks, score_chunk, NULL, noise);
	for (int turn = 0; turn < ROUNDS; turn++)
	{
		uint8_t bytes[CODE_ROUND][MAX_CHUNKS];
		const uint8_t *codes[CODE_ROUND];
		double exact[CODE_ROUND] = {0};
		float sums[CODE_ROUND];

		for (int j = 0; j < CODE_ROUND; j++)
		{
			codes[j] = bytes[j];
			for (int i = 0; i < chunks; i++)
			{
				bytes[j][i] = random_at(MAX_CHUNKS, position++) % (PIVOTS - 1);
				exact[j] += worth(i, bytes[j][i]);
			}
		}
		lookup_sums(lookup, codes, sums);
		for (int j = 0; j < CODE_ROUND; j++)
			squares += pow(sums[j] - exact[j], 2);
	}
	free(lookup);
	return sqrt(squares / (ROUNDS * CODE_ROUND));
}

int
main(void)
{
	static const int shapes[] = {1, 15, 16, 17, 32, 33, 59, MAX_CHUNKS};

	kernels_select();
	for (size_t i = 0; i < sizeof(shapes) / sizeof(shapes[0]); i++)
	{
		int chunks = shapes[i];
		double coarse;

		wild = 0;
		coarse = error_of(chunks, 0.1F);
		check(coarse < 0.1 && coarse > 1e-3,
			  "%d chunks get only one byte where that will do", chunks);
		check(error_of(chunks, 1e-3F) < 1e-3,
			  "%d chunks get more where it will not", chunks);
		wild = 1e4F;
		check(error_of(chunks, 0.01F) < 0.01,
			  "a wild pivot does not blur the rest of %d chunks", chunks);
	}
	return check_done();
}
