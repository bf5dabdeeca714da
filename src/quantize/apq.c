/*
 * apq.c
 *	  Trains the pivots under APQ's loss, which encoder.c describes.
 *
 * Starting from the k-means solution, we alternate between assigning rows and
 * moving each pivot down its gradient.  The held-out queries score every
 * round, and we undo the first that does not gain.  If that is the very first,
 * the encoder is left to choose nearest pivots.
 */
#include <math.h>
#include <string.h>

#include "quantize/stages.h"

#define MAX_ROUNDS 6

/* The longest step, as a share of the pivot's distance from its rows. */
#define STEP 1.0

/*
 * A gain counts if it is this many standard errors, and shortens the search
 * list by this share: less would not repay the slower encoding.
 */
#define SIGNIFICANCE 1.5
#define MIN_GAIN 0.01

#define PREFETCH_ROWS 4

typedef struct Descent
{
	Training *training;
	RelevantSet *sets;	   /* [nscored] */
	uint8_t *codes;		   /* [nscored] */
	float *scales;		   /* [nscored] */
	float *penalties;	   /* [nheld], of this round */
	float *best_penalties; /* [nheld] */
	uint16_t *best_pivots;
	float *gradients; /* this member's own: [PIVOTS][width] */
} Descent;

/* What one pivot's rows add up to. */
typedef struct Cell
{
	float rows;
	float error;	 /* squared */
	float steepness; /* the squared gradient of one distortion */
} Cell;

/* Encodes the scored rows, by their sets as they stand, and scores them. */
static void
assign_rows(Descent *descent, float *penalties)
{
	Training *training = descent->training;
	const Encoder *encoder = training->encoder;
	size_t code_size = quantizer_code_size(training->spec.chunks);

	team_foreach (training->team, range, training->nscored, 16)
	{
		for (size_t r = range.begin; r < range.end; r++)
		{
			uint8_t *code = descent->codes + r * code_size;
			RowParts parts = training->parts[r];

			descent->scales[r] =
				encoder_choose(encoder, training_row(training, r), &parts,
							   &descent->sets[r], code);
			(void) code_finish(training->model, parts,
							   training_row(training, r), descent->scales[r],
							   encoder->scratch.vector, code);
		}
	}
	holdout_score(training, descent->codes, penalties);
}

/* Adds the gradient of one row's loss, with respect to its pivot. */
static void
add_gradient(const float *slopes, const RelevantSet *set, float scale,
			 const float *point, const float *pivot, int width,
			 float *gradient, Cell *cell)
{
	float signs[MAX_RELEVANT] = {0};

	for (int i = 0; i < width; i++)
	{
		float shift = pivot[i] - point[i] / scale;

		for (int q = 0; q < set->count; q++)
			signs[q] += shift * (slopes + i)[set->offsets[q]];
		cell->error += shift * shift;
	}
	for (int q = 0; q < set->count; q++)
		signs[q] = copysignf(1, signs[q]);

	for (int i = 0; i < width; i++)
	{
		float sample = slopes[set->offsets[set->count / 2] + i];
		float sum = 0;

		for (int q = 0; q < set->count; q++)
			sum += signs[q] * (slopes + i)[set->offsets[q]];
		gradient[i] += sum / set->count;
		cell->steepness += sample * sample;
	}
	cell->rows++;
}

/*
 * The loss is piecewise linear, so a gradient has no natural step.  We scale
 * it by the size of the cell, and never step farther than STEP of that.
 */
static void
step_pivot(const Cell *cell, const float *gradient, const float *pivot,
		   int width, uint16_t *out)
{
	double length = 0;
	double rate;

	for (int i = 0; i < width; i++)
		length += (double) gradient[i] * gradient[i];
	length = sqrt(fmax(length, (double) cell->rows * cell->steepness));
	if (!(length > 0))
		return;
	rate = STEP * sqrt((double) cell->error / cell->rows) / length;
	for (int i = 0; i < width; i++)
		out[i * PIVOTS] = pivot_from_float(pivot[i] - rate * gradient[i]);
}

static void
step_chunk(const Descent *descent, int chunk)
{
	const Training *training = descent->training;
	const Encoder *encoder = training->encoder;
	const Model *model = training->model;
	size_t code_size = quantizer_code_size(training->spec.chunks);
	int first = model->chunk_start[chunk];
	int width = chunk_width(model, chunk);
	Cell cells[PIVOTS] = {0};

	memset(descent->gradients, 0, sizeof(float) * PIVOTS * width);
	for (size_t r = 0; r < training->nscored; r++)
	{
		int pivot = descent->codes[r * code_size + chunk];

		if (r % 64 == 0)
			team_poll(training->team);
		if (r + PREFETCH_ROWS < training->nscored)
			__builtin_prefetch(training_row(training, r + PREFETCH_ROWS) +
							   first);
		if (descent->sets[r].count > 0)
			add_gradient(encoder->relevance.slopes + first, &descent->sets[r],
						 descent->scales[r], training_row(training, r) + first,
						 encoder_pivot(encoder, chunk, pivot), width,
						 descent->gradients + pivot * width, &cells[pivot]);
	}
	for (int pivot = 0; pivot < PIVOTS; pivot++)
		step_pivot(&cells[pivot], descent->gradients + pivot * width,
				   encoder_pivot(encoder, chunk, pivot), width,
				   chunk_pivots(model, chunk) + pivot);
}

/* A paired test of this round against the best so far. */
static bool
round_gains(const Descent *descent)
{
	size_t count = descent->training->nheld;
	double sum = 0;
	double squares = 0;

	for (size_t q = 0; q < count; q++)
	{
		double gain = descent->best_penalties[q] - descent->penalties[q];

		sum += gain;
		squares += gain * gain;
	}
	return sum > SIGNIFICANCE * sqrt(squares) && sum > MIN_GAIN * count;
}

/* The leader copies, once all members have finished reading. */
static void
copy_in_step(Team *team, void *to, const void *from, size_t bytes)
{
	team_barrier(team);
	if (team->rank == 0)
		memcpy(to, from, bytes);
	team_barrier(team);
}

/* Leaves the best pivots in the quantizer; true if any round gained. */
static bool
descend(Descent *descent)
{
	Training *training = descent->training;
	Team *team = training->team;
	const Model *model = training->model;
	size_t bytes = sizeof(uint16_t) * PIVOTS * model->head->components;
	int round;

	for (round = 0; round < MAX_ROUNDS; round++)
	{
		copy_in_step(team, descent->best_pivots, model->pivots, bytes);
		if (round > 0)
		{
			team_foreach (team, range, model->head->chunks, 1)
				step_chunk(descent, range.begin);
		}
		encoder_index_pivots(training->encoder, team);
		assign_rows(descent, descent->penalties);
		if (!round_gains(descent))
		{
			copy_in_step(team, model->pivots, descent->best_pivots, bytes);
			encoder_index_pivots(training->encoder, team);
			break;
		}
		copy_in_step(team, descent->best_penalties, descent->penalties,
					 training->nheld * sizeof(float));
		team_advance(team,
					 PROGRESS_KMEANS + (PROGRESS_DONE - PROGRESS_KMEANS) *
										   (round + 1) / MAX_ROUNDS,
					 PROGRESS_DONE);
	}
	return round > 0;
}

/* Improves the pivots, and readies the encoder.  Needs relevance_fit. */
void
apq_fit(Training *training)
{
	Team *team = training->team;
	const QuantizerSpec *spec = &training->spec;
	size_t mark = team->used;
	Descent descent = {.training = training};

	descent.sets = team_alloc(team, training->nscored, sizeof(RelevantSet));
	descent.codes =
		team_alloc(team, training->nscored, quantizer_code_size(spec->chunks));
	descent.scales = team_alloc(team, training->nscored, sizeof(float));
	descent.penalties = team_alloc(team, training->nheld, sizeof(float));
	descent.best_penalties = team_alloc(team, training->nheld, sizeof(float));
	descent.best_pivots =
		team_alloc(team, spec->dims, PIVOTS * sizeof(uint16_t));
	descent.gradients =
		team_alloc_own(team, max_chunk_width(spec), PIVOTS * sizeof(float));
	if (is_measuring(training))
	{
		team->used = mark;
		return;
	}

	/* Empty sets give the nearest pivots, which are the codes to beat. */
	team_foreach (team, range, training->nscored, 1024)
	{
		for (size_t r = range.begin; r < range.end; r++)
			descent.sets[r].count = 0;
	}
	assign_rows(&descent, descent.best_penalties);

	team_foreach (team, range, training->nscored, 16)
	{
		for (size_t r = range.begin; r < range.end; r++)
			relevance_find(training->encoder, training_row(training, r),
						   training->parts[r], &descent.sets[r]);
	}
	if (!descend(&descent))
		training->encoder->relevance.count = 0;
	team->used = mark;
}
