/*
 * lookup.c
 *	  What each pivot is worth to one query, in bytes that shuffles look up.
 *
 * The chunks are taken in runs that fit a ByteTable.  A run's scores, less
 * each chunk's least, are rounded to 256 levels.  That is mostly far finer
 * than the codes are.  Where it is not, as with few dimensions to a chunk or
 * with wild pivots, what the rounding has left gets a table too.
 */
#include <math.h>

#include "quantize/lookup.h"

/* Three bytes are as precise as a float. */
#define MAX_DIGITS 3

typedef struct Digit
{
	float step; /* the worth of one level */
	ByteTable table;
} Digit;

struct Lookup
{
	float base; /* taken off the scores, in all */
	int count;
	Digit digits[];
};

/* The scores of one run.  Rounding leaves its errors in them. */
typedef struct Run
{
	int first;
	int width;
	float range; /* of the scores above their chunks' floors */
	float floors[TABLE_CHUNKS];
	_Alignas(64) float scores[TABLE_CHUNKS][PIVOTS];
} Run;

static int
runs_for(int chunks)
{
	return (chunks + TABLE_CHUNKS - 1) / TABLE_CHUNKS;
}

size_t
lookup_size(int chunks)
{
	return sizeof(Lookup) + sizeof(Digit) * MAX_DIGITS * runs_for(chunks);
}

static void
score_run(Run *run, ChunkScores *score, const void *source)
{
	run->range = 1e-30F;
	for (int i = 0; i < run->width; i++)
	{
		float range;

		score(source, run->first + i, run->scores[i]);
		range = kernels.score_range(run->scores[i], &run->floors[i]);
		run->range = range > run->range ? range : run->range;
	}
}

static void
add_digit(Lookup *lookup, Run *run)
{
	Digit *digit = &lookup->digits[lookup->count++];

	digit->step = run->range / UINT8_MAX;
	byte_table_start(&digit->table, run->first, run->width);
	for (int i = 0; i < run->width; i++)
	{
		kernels.round_scores(run->scores[i], run->floors[i], digit->step,
							 byte_table_chunk(&digit->table, i));
		lookup->base += run->floors[i];
		run->floors[i] = -digit->step / 2;
	}
	run->range = digit->step;
}

/* Rounding may add errors with a standard deviation of "noise" to a sum. */
void
lookup_fill(Lookup *lookup, int chunks, ChunkScores *score, const void *source,
			float noise)
{
	float coarsest = noise * sqrtf(12 / (float) chunks);
	int runs = runs_for(chunks);
	Run run;

	*lookup = (Lookup) {0};
	for (int number = 0; number < runs; number++)
	{
		int digits = 0;

		run.first = number * chunks / runs;
		run.width = (number + 1) * chunks / runs - run.first;
		score_run(&run, score, source);
		do
			add_digit(lookup, &run);
		while (++digits < MAX_DIGITS && run.range > coarsest);
	}
}

/* The worth of the pivots of CODE_ROUND codes. */
void
lookup_sums(const Lookup *lookup, const uint8_t *const *codes,
			float *restrict sums)
{
	for (int j = 0; j < CODE_ROUND; j++)
		sums[j] = lookup->base;
	for (int i = 0; i < lookup->count; i++)
		kernels.table_sums(&lookup->digits[i].table, codes,
						   lookup->digits[i].step, sums);
}
