/*
 * kmeans.c
 *	  Lloyd's algorithm for each chunk's pivots.
 *
 * Pivots without members are moved to rows drawn in proportion to their
 * squared error.  All start without members, so this also seeds them much as
 * k-means++ would, and rare large rows get their share.
 */
#include <math.h>
#include <string.h>

#include "quantize/stages.h"

/* The first rounds only seed, and need few rows. */
#define SEEDING_ROUNDS 5
#define SEEDING_ROWS 4096
#define SEEDS_PER_ROUND 64
#define ROUNDS (SEEDING_ROUNDS + 12)

#define GREATEST_HALF 65504.0f
#define PREFETCH_ROWS 16

/* One chunk's clusters. */
typedef struct Clusters
{
	const Training *training;
	int first; /* component */
	int width;
	uint16_t *pivots;
	size_t nrows;  /* in this round */
	float *errors; /* [nrows] */
	float *sums;   /* [PIVOTS][width] */
	uint32_t members[PIVOTS];
} Clusters;

uint16_t
pivot_from_float(float value)
{
	return half_from_float(fminf(fmaxf(value, -GREATEST_HALF), GREATEST_HALF));
}

static const float *
point_of(const Clusters *clusters, size_t row)
{
	return training_row(clusters->training, row) + clusters->first;
}

static void
set_pivot(Clusters *clusters, int pivot, const float *point, float scale)
{
	for (int i = 0; i < clusters->width; i++)
		clusters->pivots[i * PIVOTS + pivot] =
			pivot_from_float(scale * point[i]);
}

/* Moves each pivot to the mean of the rows nearest to it. */
static void
move_pivots(Clusters *clusters)
{
	const Training *training = clusters->training;
	int width = clusters->width;

	memset(clusters->sums, 0, sizeof(float) * PIVOTS * width);
	memset(clusters->members, 0, sizeof(clusters->members));
	for (size_t r = 0; r < clusters->nrows; r++)
	{
		const float *point = point_of(clusters, r);
		int pivot = kernels.nearest_pivot(clusters->pivots, point, width,
										  &clusters->errors[r]);

		if (r % 256 == 0)
			team_poll(training->team);
		if (r + PREFETCH_ROWS < clusters->nrows)
			__builtin_prefetch(point_of(clusters, r + PREFETCH_ROWS));
		for (int i = 0; i < width; i++)
			clusters->sums[pivot * width + i] += point[i];
		clusters->members[pivot]++;
	}
	for (int pivot = 0; pivot < PIVOTS; pivot++)
	{
		if (clusters->members[pivot] > 0)
			set_pivot(clusters, pivot, clusters->sums + pivot * width,
					  1.0f / clusters->members[pivot]);
	}
}

/*
 * Takes a row whenever the errors since the last add up to an even share of
 * those still to come, so that one outlier uses up only one seed.
 */
static void
seed_pivots(Clusters *clusters)
{
	int idle[SEEDS_PER_ROUND];
	int seeds = 0;
	double remaining = 0;
	double passed = 0;

	for (int pivot = 0; pivot < PIVOTS && seeds < SEEDS_PER_ROUND; pivot++)
	{
		if (clusters->members[pivot] == 0)
			idle[seeds++] = pivot;
	}
	for (size_t r = 0; seeds > 0 && r < clusters->nrows; r++)
		remaining += clusters->errors[r];
	for (size_t r = 0; seeds > 0 && r < clusters->nrows; r++)
	{
		passed += clusters->errors[r];
		if (passed * (seeds + 1) > remaining)
		{
			set_pivot(clusters, idle[--seeds], point_of(clusters, r), 1);
			remaining -= passed;
			passed = 0;
		}
	}
}

/* Sets the pivots.  The rows must be projected, and the pivots all zero. */
void
kmeans_fit(Training *training)
{
	Team *team = training->team;
	int chunks = training->spec.chunks;
	size_t mark = team->used;
	Clusters clusters = {.training = training};

	clusters.errors = team_alloc_own(team, training->nrows, sizeof(float));
	clusters.sums = team_alloc_own(team, max_chunk_width(&training->spec),
								   PIVOTS * sizeof(float));
	if (is_measuring(training))
	{
		team->used = mark;
		return;
	}

	team_foreach (team, range, chunks, 1)
	{
		clusters.first = training->model->chunk_start[range.begin];
		clusters.width = chunk_width(training->model, range.begin);
		clusters.pivots = chunk_pivots(training->model, range.begin);
		for (int round = 0; round < ROUNDS; round++)
		{
			clusters.nrows = round < SEEDING_ROUNDS
								 ? at_most(training->nrows, SEEDING_ROWS)
								 : training->nrows;
			move_pivots(&clusters);
			seed_pivots(&clusters);
		}
		team_advance(team,
					 PROGRESS_TRANSFORM +
						 (PROGRESS_KMEANS - PROGRESS_TRANSFORM) * range.end /
							 chunks,
					 PROGRESS_DONE);
	}
	team->used = mark;
}
