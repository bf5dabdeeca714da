/*
 * encoder.c
 *	  Encoding rows under APQ's loss.
 *
 * In one chunk, putting the pivot c for the components y raises a query's
 * estimate by the distortion s.(c - y) + square * (|c|^2 - |y|^2).  The loss
 * adds up its magnitude over the row's relevant queries, but its signed value
 * for the near ones, which gain by an underestimate.  With the slopes of
 * model.h, this is the paper's loss both for L2 and for inner product.
 */
#include <math.h>
#include <string.h>

#include "quantize/stages.h"

const Quantizer *
encoder_quantizer(const Encoder *encoder)
{
	return encoder->model.head;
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
				point[i] = float_from_half(pivots[i * PIVOTS + pivot]);
			nearest_pivot(pivots, point, width, encoder->scratch.vector,
						  scores);
			candidates[0] = pivot;
			for (int k = 1; k < CANDIDATES; k++)
			{
				scores[candidates[k - 1]] = INFINITY;
				candidates[k] = kernels.least_score(scores);
			}
		}
	}
}

/* Writes each candidate's distortion as an affine function of the slopes. */
static void
set_distortions(const Encoder *encoder, int chunk, const uint8_t *candidates,
				const float *point)
{
	int width = chunk_width(&encoder->model, chunk);
	const float *pivots = encoder_pivot(encoder, chunk, 0);
	float square = encoder->model.head->square;
	float *affine = encoder->affine;

	for (int k = 0; k < CANDIDATES; k++)
	{
		const float *pivot = pivots + candidates[k] * width;
		float norms = 0;

		for (int i = 0; i < width; i++)
		{
			float shift = pivot[i] - point[i];

			norms += shift * (pivot[i] + point[i]);
			affine[(i + 1) * CANDIDATES + k] = shift;
		}
		affine[k] = square * norms;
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

	kernels.sum_magnitudes(affine, slopes, set->offsets + set->near,
						   set->count - set->near, width, losses);
	for (int q = 0; q < set->near; q++)
	{
		for (int k = 0; k < CANDIDATES; k++)
			losses[k] += affine[k];
		for (int i = 0; i < width; i++)
		{
			for (int k = 0; k < CANDIDATES; k++)
				losses[k] += slopes[set->offsets[q] + i] *
							 affine[(i + 1) * CANDIDATES + k];
		}
	}

	least = losses[0];
	for (int k = 1; k < CANDIDATES; k++)
	{
		best = losses[k] < least ? k : best;
		least = losses[k] < least ? losses[k] : least;
	}
	return best;
}

/*
 * Sets each chunk's byte to the pivot of least loss among the nearest pivot
 * and that pivot's neighbors.  The restriction saves time, and bounds the
 * error of a row that has only near queries, whose loss has no minimum.
 */
void
encoder_choose(const Encoder *encoder, const float *components,
			   const RelevantSet *set, uint8_t *code)
{
	const Model *model = &encoder->model;

	code_nearest(model, components, encoder->scratch.vector, code);
	if (set->count == 0)
		return;
	for (int chunk = 0; chunk < model->head->chunks; chunk++)
	{
		const uint8_t *candidates =
			encoder->candidates +
			((size_t) chunk * PIVOTS + code[chunk]) * CANDIDATES;

		set_distortions(encoder, chunk, candidates,
						components + model->chunk_start[chunk]);
		code[chunk] = candidates[least_loss(encoder, chunk, set)];
	}
}

float
encoder_run(Encoder *encoder, const float *row, uint8_t *code)
{
	const Model *model = &encoder->model;
	const Scratch *scratch = &encoder->scratch;
	RelevantSet set;
	RowParts parts;

	model_normalize(model, row, scratch->vector);
	parts = model_project(model, scratch->vector, scratch->components);
	set.count = 0;
	if (encoder->relevance.count > 0)
		relevance_find(encoder, scratch->components, parts, &set);
	encoder_choose(encoder, scratch->components, &set, code);
	return code_finish(model, parts, scratch->components, scratch->vector,
					   code) *
		   model->head->unit * model->head->unit;
}
