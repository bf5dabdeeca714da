/*
 * code.c
 *	  Making codes, and scoring them against a query's table.
 */
#include <math.h>
#include <string.h>

#include "quantize/model.h"

/*
 * A row's term, and its scale less one, are small floats: a sign, 5 bits of
 * exponent and 10 of mantissa, for magnitudes from 2^-16 to 2^16.  Unlike
 * binary16 it has no special values, so that any bytes are safe and decoding
 * needs no branch.
 */
#define TERM_SIGN 0x8000
#define TERM_SHIFT 13
#define TERM_BIAS ((uint32_t) (127 - 16) << 23)
#define TERM_LEAST 0x1p-16f
#define TERM_GREATEST 0x1.ffcp15f

/* A row that would need more is left as it decodes. */
#define MAX_SCALE 16

static void
term_put(float term, uint8_t *bytes)
{
	float magnitude = fminf(fmaxf(fabsf(term), TERM_LEAST), TERM_GREATEST);
	uint32_t bits;

	memcpy(&bits, &magnitude, sizeof(bits));
	bits = (bits - TERM_BIAS + (1 << (TERM_SHIFT - 1))) >> TERM_SHIFT;
	bits |= term < 0 ? TERM_SIGN : 0;
	bytes[0] = bits & 0xFF;
	bytes[1] = bits >> 8;
}

static inline float
term_of_bits(uint32_t bits)
{
	float term;

	bits = (bits & TERM_SIGN) << 16 |
		   (((bits & (TERM_SIGN - 1)) << TERM_SHIFT) + TERM_BIAS);
	memcpy(&term, &bits, sizeof(term));
	return term;
}

static inline float
term_get(const uint8_t *bytes)
{
	return term_of_bits(bytes[0] | bytes[1] << 8);
}

/* Sets each chunk's byte to its nearest pivot. */
void
code_nearest(const Model *model, const float *components, uint8_t *code)
{
	float distance;

	for (int chunk = 0; chunk < model->head->chunks; chunk++)
		code[chunk] = kernels.nearest_pivot(
			chunk_pivots(model, chunk), components + model->chunk_start[chunk],
			chunk_width(model, chunk), &distance);
}

/* Leaves in "row" the row that a code's pivots stand for. */
static void
decode(const Model *model, const uint8_t *code, float *row)
{
	const Quantizer *head = model->head;

	memset(row, 0, head->dims * sizeof(float));
	for (int chunk = 0; chunk < head->chunks; chunk++)
	{
		for (size_t i = model->chunk_start[chunk];
			 i < model->chunk_start[chunk + 1]; i++)
			kernels.add_halves(
				model->query_matrix + i * head->span,
				float_from_half(model->pivots[i * PIVOTS + code[chunk]]),
				row + model->span_start[i], head->span);
	}
}

/* Lists a code's components in "out"; returns their squared norm. */
static float
gather_pivots(const Model *model, const uint8_t *code, float *out)
{
	uint16_t halves[MAX_CODED_DIMS];

	for (int chunk = 0; chunk < model->head->chunks; chunk++)
	{
		for (size_t i = model->chunk_start[chunk];
			 i < model->chunk_start[chunk + 1]; i++)
			halves[i] = model->pivots[i * PIVOTS + code[chunk]];
	}
	kernels.widen[ELEMENT_FLOAT16](halves, 1, out, model->head->components);
	return kernels.dot[ELEMENT_FLOAT32](out, out, model->head->components);
}

static void
finish_bare(const Model *model, RowParts parts, float *work, uint8_t *code)
{
	const Quantizer *head = model->head;
	float term = 0;

	if (has_query_metric(head))
	{
		float pivots = gather_pivots(model, code, work);

		decode(model, code, work);
		term = parts.linear + (1 - head->square) * parts.norm +
			   head->square *
				   (kernels.dot[ELEMENT_FLOAT32](work, work, head->dims) -
					pivots);
		term /= head->term_unit;
	}
	term_put(term, code + head->chunks + CODE_TERM);
}

/* The scale for a code's pivots; see model.h.  "work" has dims elements. */
float
code_scale(const Model *model, RowParts parts, const float *components,
		   float *work, const uint8_t *code)
{
	float length =
		parts.length +
		fmaxf(parts.dropped - wide_get(model->head->usual_error), 0);
	float product;

	(void) gather_pivots(model, code, work);
	product = kernels.dot[ELEMENT_FLOAT32](components, work,
										   model->head->components);
	return product > length / MAX_SCALE && product < length * MAX_SCALE
			   ? length / product
			   : 1;
}

/*
 * Sets the scale and the term of a code whose pivots are chosen.  Returns its
 * squared error among the components and the axes that were dropped, or
 * infinity if the row is too far out to be coded.
 */
float
code_finish(const Model *model, RowParts parts, const float *components,
			float scale, float *work, uint8_t *code)
{
	const Quantizer *head = model->head;
	uint8_t *tail = code + head->chunks;
	float pivots = gather_pivots(model, code, work);
	float term;

	term_put(scale - 1, tail + CODE_SCALE);
	scale = 1 + term_get(tail + CODE_SCALE);
	term = (parts.norm + parts.linear - scale * head->square * pivots) /
		   head->term_unit;
	term_put(term, tail + CODE_TERM);
	if (!(fabsf(term) < TERM_GREATEST))
		return INFINITY;
	return kernels.l2[ELEMENT_FLOAT32](components, work, scale,
									   head->components) +
		   parts.dropped;
}

float
quantizer_encode(const Quantizer *quantizer, const float *row, void *space,
				 uint8_t *code)
{
	Model model = model_of(quantizer);
	Scratch scratch = scratch_in(quantizer->dims, space);
	RowParts parts;
	float scale;

	model_normalize(&model, row, scratch.vector);
	parts = model_project(&model, scratch.vector, scratch.components);
	code_nearest(&model, scratch.components, code);
	if (makes_bare_codes(quantizer))
	{
		finish_bare(&model, parts, scratch.vector, code);
		return 0;
	}
	scale =
		code_scale(&model, parts, scratch.components, scratch.vector, code);
	return code_finish(&model, parts, scratch.components, scale,
					   scratch.vector, code) *
		   quantizer->unit * quantizer->unit;
}

/* Lays out a table, and returns the part that is yet to be filled. */
Lookup *
code_table_start(CodeTable *table, int chunks, CodeForm form)
{
	*table = (CodeTable) {.chunks = chunks, .form = form, .scale = 1};
	return (Lookup *) table->lookup;
}

typedef struct Slopes
{
	const Model *model;
	const float *of;
} Slopes;

static void
score_chunk(const void *source, int chunk, float *scores)
{
	const Slopes *slopes = source;
	const Model *model = slopes->model;

	kernels.pivot_scores(
		chunk_pivots(model, chunk), slopes->of + model->chunk_start[chunk],
		model->head->square, chunk_width(model, chunk), scores);
}

/*
 * About the least that the codes of a query's answers will be off.  That is a
 * row's error, in the direction in which its distance changes.  The change is
 * slightest for a row as near to the query as its decoded form is, and a query
 * far outside the rows has none so near.  A bare code has no known error.
 */
static float
least_noise(const Quantizer *head, const float *slopes)
{
	float error = sqrtf(wide_get(head->usual_error));
	float steepness =
		sqrtf(kernels.dot[ELEMENT_FLOAT32](slopes, slopes, head->components));
	float near = (steepness / NORMAL_RADIUS + head->square) * error;
	float far = steepness - 2 * head->square * NORMAL_RADIUS;

	return fmaxf(near, far) * error / sqrtf(head->dims);
}

/* Makes a table that scores in normalized units, without the query's norm. */
void
code_table_fill(const Model *model, const float *slopes, CodeTable *table)
{
	const Quantizer *head = model->head;
	Lookup *lookup = code_table_start(
		table, head->chunks, makes_bare_codes(head) ? FORM_BARE : FORM_SCALED);

	table->term_unit = head->term_unit;
	lookup_fill(lookup, head->chunks, score_chunk, &(Slopes) {model, slopes},
				least_noise(head, slopes));
}

const CodeTable *
quantizer_table(const Quantizer *quantizer, const float *query, void *space)
{
	Model model = model_of(quantizer);
	Scratch scratch = scratch_in(quantizer->dims, space);
	float scale = quantizer->unit;
	float constant;

	if (quantizer->inner_product)
	{
		constant = -kernels.dot[ELEMENT_FLOAT32](query, model.centre,
												 quantizer->dims);
		memcpy(scratch.vector, query, quantizer->dims * sizeof(float));
	}
	else
	{
		constant = model_normalize(&model, query, scratch.vector);
		scale *= quantizer->unit;
	}
	model_slopes(&model, scratch.vector, scratch.components);
	code_table_fill(&model, scratch.components, scratch.table);
	scratch.table->constant = constant;
	scratch.table->scale = scale;
	return scratch.table;
}

/* A code's term and scale, as the low and the high half of a word. */
static inline uint32_t
tail_bits(const uint8_t *tail)
{
	return tail[0] | tail[1] << 8 | tail[2] << 16 | (uint32_t) tail[3] << 24;
}

/* Gathering the tails first lets the rest vectorize. */
static void
score_round(const CodeTable *table, const uint8_t *const *codes,
			float *restrict estimates)
{
	int chunks = table->chunks;
	float unit = table->term_unit;
	uint32_t tails[CODE_ROUND];

	lookup_sums((const Lookup *) table->lookup, codes, estimates);
	if (table->form == FORM_BARE)
		for (int j = 0; j < CODE_ROUND; j++)
			estimates[j] += unit * term_get(codes[j] + chunks);
	else
#pragma GCC unroll 8
		for (int j = 0; j < CODE_ROUND; j++)
			tails[j] = tail_bits(codes[j] + chunks);
	if (table->form == FORM_SCALED)
		for (int j = 0; j < CODE_ROUND; j++)
			estimates[j] += estimates[j] * term_of_bits(tails[j] >> 16) +
							unit * term_of_bits(tails[j]);
	else if (table->form == FORM_UNTRAINED)
		for (int j = 0; j < CODE_ROUND; j++)
			estimates[j] = estimates[j] * wide_of_bits(tails[j] >> 16) +
						   unit * wide_of_bits(tails[j]);
	for (int j = 0; j < CODE_ROUND; j++)
	{
		float estimate = table->constant + table->scale * estimates[j];

		/* This turns NaN into infinity. */
		estimates[j] = estimate < INFINITY ? estimate : INFINITY;
	}
}

void
code_table_score(const CodeTable *table, const uint8_t *const *codes,
				 int count, float *estimates)
{
	int whole = count - count % CODE_ROUND;
	const uint8_t *padded[CODE_ROUND];
	float rest[CODE_ROUND];

	for (int first = 0; first < whole; first += CODE_ROUND)
		score_round(table, codes + first, estimates + first);
	if (whole == count)
		return;
	for (int j = 0; j < CODE_ROUND; j++)
		padded[j] = codes[whole + j < count ? whole + j : whole];
	score_round(table, padded, rest);
	memcpy(estimates + whole, rest, (count - whole) * sizeof(float));
}
