/*
 * encoder.c
 *	  Encoding rows under APQ's loss.
 *
 * In one chunk, putting the pivot c for the components y raises a query's
 * estimate by the distortion s.(t * c - y), where the scale t is that of the
 * row's nearest pivots.  The loss adds up its magnitude over the row's
 * relevant queries.  With the slopes of model.h, this is the paper's loss both
 * for L2 and for inner product, except that the paper rewards an underestimate
 * for the nearest queries.  We take the mean distortion off the row's term
 * instead.
 */
#include <math.h>
#include <string.h>

#include "quantize/stages.h"

const Quantizer *
encoder_quantizer(const Encoder *encoder)
{
	return encoder->model.head;
}

bool
encoder_is_accurate(const Encoder *encoder)
{
	return encoder->candidates != NULL;
}

/* Allocates what only APQ needs, for as long as the encoder lives. */
void
encoder_allocate_apq(Training *training)
{
	Team *team = training->team;
	const QuantizerSpec *spec = &training->spec;
	Encoder *encoder = training->encoder;

	relevance_allocate(team, &encoder->relevance, training->nqueries,
					   spec->dims);
	encoder->pivots = team_alloc(team, spec->dims, PIVOTS * sizeof(float));
	encoder->candidates =
		team_alloc(team, spec->chunks, (size_t) PIVOTS * CANDIDATES);
	encoder->affine = team_alloc_own(team, max_chunk_width(spec) + 1,
									 CANDIDATES * sizeof(float));
}

/* Every member calls this when the quantizer's pivots have changed. */
void
encoder_index_pivots(Encoder *encoder, Team *team)
{
	const Model *model = &encoder->model;
	float *slopes = encoder->scratch.vector;
	_Alignas(64) float scores[PIVOTS];

	team_foreach (team, range, (size_t) model->head->chunks * PIVOTS, 64)
	{
		for (size_t entry = range.begin; entry < range.end; entry++)
		{
			int chunk = entry / PIVOTS;
			int pivot = entry % PIVOTS;
			int width = chunk_width(model, chunk);
			const uint16_t *pivots = chunk_pivots(model, chunk);
			float *point = encoder_pivot(encoder, chunk, pivot);
			uint8_t *candidates = encoder->candidates + entry * CANDIDATES;

			for (int i = 0; i < width; i++)
			{
				point[i] = float_from_half(pivots[i * PIVOTS + pivot]);
				slopes[i] = -2 * point[i];
			}
			kernels.pivot_scores(pivots, slopes, 1, width, scores);
			candidates[0] = pivot;
			for (int k = 1; k < CANDIDATES; k++)
			{
				scores[candidates[k - 1]] = INFINITY;
				candidates[k] = kernels.least_score(scores, PIVOTS);
			}
		}
	}
}

static const uint8_t *
candidates_for(const Encoder *encoder, int chunk, const uint8_t *code)
{
	return encoder->candidates +
		   ((size_t) chunk * PIVOTS + code[chunk]) * CANDIDATES;
}

/* The pivots of a wide vector outgrow the nearer caches. */
static void
expect_candidates(const Encoder *encoder, int chunk, const uint8_t *code)
{
	const uint8_t *candidates = candidates_for(encoder, chunk, code);
	const float *pivots = encoder_pivot(encoder, chunk, 0);
	int width = chunk_width(&encoder->model, chunk);

	for (int k = 0; k < CANDIDATES; k++)
	{
		__builtin_prefetch(pivots + candidates[k] * width);
		__builtin_prefetch(pivots + (candidates[k] + 1) * width - 1);
	}
}

/* Writes each candidate's distortion as an affine function of the slopes. */
static void
set_distortions(const Encoder *encoder, int chunk, const uint8_t *candidates,
				const float *point, float scale)
{
	int width = chunk_width(&encoder->model, chunk);
	const float *pivots = encoder_pivot(encoder, chunk, 0);

	float *affine = encoder->affine;

	for (int k = 0; k < CANDIDATES; k++)
	{
		const float *pivot = pivots + candidates[k] * width;

		affine[k] = 0;
		for (int i = 0; i < width; i++)
			affine[(i + 1) * CANDIDATES + k] = scale * pivot[i] - point[i];
	}
}

/* Which of the candidates in encoder->affine has the least loss? */
static int
least_loss(const Encoder *encoder, int chunk, const RelevantSet *set)
{
	int width = chunk_width(&encoder->model, chunk);
	const float *slopes =
		encoder->relevance.slopes + encoder->model.chunk_start[chunk];
	const float *affine = encoder->affine;
	float losses[CANDIDATES];
	float least;
	int best = 0;

	kernels.sum_magnitudes(affine, slopes, set->offsets, set->count, width,
						   losses);

	least = losses[0];
	for (int k = 1; k < CANDIDATES; k++)
	{
		best = losses[k] < least ? k : best;
		least = losses[k] < least ? losses[k] : least;
	}
	return best;
}

/* What a code's distortion is for the row's relevant queries, on average. */
static float
mean_distortion(const Encoder *encoder, const float *components, float scale,
				const RelevantSet *set, const uint8_t *code)
{
	const Model *model = &encoder->model;
	float *error = encoder->scratch.vector;
	float sum = 0;

	for (int chunk = 0; chunk < model->head->chunks; chunk++)
	{
		const float *pivot = encoder_pivot(encoder, chunk, code[chunk]);
		int first = model->chunk_start[chunk];

		for (int i = 0; i < chunk_width(model, chunk); i++)
			error[first + i] = scale * pivot[i] - components[first + i];
	}
	for (int q = 0; q < set->count; q++)
		sum += kernels.dot[ELEMENT_FLOAT32](
			error, encoder->relevance.slopes + set->offsets[q],
			model->head->components);
	return sum / (float) set->count;
}

/*
 * Sets each chunk's byte to the pivot of least loss among the nearest pivot
 * and that pivot's neighbors.  The restriction saves time.
 * Returns the scale, and takes the distortion that remains off parts->linear.
 */
float
encoder_choose(const Encoder *encoder, const float *components,
			   RowParts *parts, const RelevantSet *set, uint8_t *code)
{
	const Model *model = &encoder->model;
	float scale;

	code_nearest(model, components, code);
	for (int chunk = 0; set->count > 0 && chunk < model->head->chunks; chunk++)
		__builtin_prefetch(candidates_for(encoder, chunk, code));
	scale =
		code_scale(model, *parts, components, encoder->scratch.vector, code);
	for (int chunk = 0; set->count > 0 && chunk < model->head->chunks; chunk++)
	{
		const uint8_t *candidates = candidates_for(encoder, chunk, code);

		if (chunk + 1 < model->head->chunks)
			expect_candidates(encoder, chunk + 1, code);
		set_distortions(encoder, chunk, candidates,
						components + model->chunk_start[chunk], scale);
		code[chunk] = candidates[least_loss(encoder, chunk, set)];
	}
	if (set->count > 0)
		parts->linear -=
			mean_distortion(encoder, components, scale, set, code);
	return scale;
}

float
encoder_run(Encoder *encoder, const float *row, uint8_t *code)
{
	const Model *model = &encoder->model;
	const Scratch *scratch = &encoder->scratch;
	RelevantSet set;
	RowParts parts;
	float scale;

	model_normalize(model, row, scratch->vector);
	parts = model_project(model, scratch->vector, scratch->components);
	set.count = 0;
	if (encoder->relevance.count > 0)
		relevance_find(encoder, scratch->components, parts, &set);
	scale = encoder_choose(encoder, scratch->components, &parts, &set, code);
	return code_finish(model, parts, scratch->components, scale,
					   scratch->vector, code) *
		   model->head->unit * model->head->unit;
}
