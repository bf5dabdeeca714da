/*
 * code.c
 *	  Making codes, and scoring them against a query's table.
 */
#include <math.h>
#include <string.h>

#include "quantize/model.h"

/*
 * A row's term is a small float: a sign, 5 bits of exponent and 10 of
 * mantissa, for magnitudes from 2^-16 to 2^16.  Unlike binary16 it has no
 * special values, so that any bytes are safe and decoding needs no branch.
 */
#define TERM_SIGN 0x8000
#define TERM_SHIFT 13
#define TERM_BIAS ((uint32_t) (127 - 16) << 23)
#define TERM_LEAST 0x1p-16f
#define TERM_GREATEST 0x1.ffcp15f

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
term_get(const uint8_t *bytes)
{
	uint32_t bits = bytes[0] | bytes[1] << 8;
	float term;

	bits = (bits & TERM_SIGN) << 16 |
		   (((bits & (TERM_SIGN - 1)) << TERM_SHIFT) + TERM_BIAS);
	memcpy(&term, &bits, sizeof(term));
	return term;
}

/*
 * Leaves in scores[PIVOTS] each pivot's squared distance from the point, less
 * the point's squared norm.  slopes[width] is room to work in.
 */
int
nearest_pivot(const uint16_t *pivots, const float *point, int width,
			  float *slopes, float *scores)
{
	for (int i = 0; i < width; i++)
		slopes[i] = -2 * point[i];
	kernels.pivot_scores(pivots, slopes, 1, width, scores);
	return kernels.least_score(scores);
}

/* Sets each chunk's byte to its nearest pivot.  "work" has dims elements. */
void
code_nearest(const Model *model, const float *components, float *work,
			 uint8_t *code)
{
	_Alignas(64) float scores[PIVOTS];

	for (int chunk = 0; chunk < model->head->chunks; chunk++)
		code[chunk] = nearest_pivot(chunk_pivots(model, chunk),
									components + model->chunk_start[chunk],
									chunk_width(model, chunk), work, scores);
}

/*
 * The squared norm of the row that a code stands for, less that of its pivots,
 * which the table supplies.
 */
static float
norm_beyond_pivots(const Model *model, const uint8_t *code, float *row)
{
	const Quantizer *head = model->head;
	float pivots_norm = 0;

	memset(row, 0, head->dims * sizeof(float));
	for (int chunk = 0; chunk < head->chunks; chunk++)
	{
		for (size_t i = model->chunk_start[chunk];
			 i < model->chunk_start[chunk + 1]; i++)
		{
			float value =
				float_from_half(model->pivots[i * PIVOTS + code[chunk]]);

			pivots_norm += value * value;
			kernels.add_halves(model->query_matrix + i * head->span, value,
							   row + model->span_start[i], head->span);
		}
	}
	return kernels.dot[ELEMENT_FLOAT32](row, row, head->dims) - pivots_norm;
}

/*
 * Completes a code whose pivots are chosen.  "work" has dims elements.
 *
 * Taking |x|^2 as it is makes the estimate exact for the mean query; taking
 * the norm of the decoded row makes it nearly exact for queries close to x.
 * We blend the two by "square".
 */
void
code_set_term(const Model *model, RowParts parts, float *work, uint8_t *code)
{
	const Quantizer *head = model->head;
	float term = 0;

	if (has_query_metric(head))
	{
		term = parts.linear + (1 - head->square) * parts.norm;
		if (head->square > 0)
			term += head->square * norm_beyond_pivots(model, code, work);
		term /= head->term_unit;
	}
	term_put(term, code + head->chunks);
}

void
quantizer_encode(const Quantizer *quantizer, const float *row, void *space,
				 uint8_t *code)
{
	Model model = model_of(quantizer);
	Scratch scratch = scratch_in(quantizer, space);
	RowParts parts;

	model_normalize(&model, row, scratch.vector);
	parts = model_row_parts(&model, scratch.vector);
	model_components(&model, scratch.vector, scratch.components);
	code_nearest(&model, scratch.components, scratch.vector, code);
	code_set_term(&model, parts, scratch.vector, code);
}

/* Makes a table that scores in normalized units, without the query's norm. */
void
code_table_fill(const Model *model, const float *slopes, CodeTable *table)
{
	const Quantizer *head = model->head;
	LookupTable *lookup = &table->lookup;
	_Alignas(64) float scores[PIVOTS];

	lookup->chunks = head->chunks;
	lookup->entries = table->space;
	lookup->scales = (float *) (table->space + (size_t) head->chunks * PIVOTS);
	table->constant = 0;
	table->scale = 1;
	table->term_unit = head->term_unit;
	for (int chunk = 0; chunk < head->chunks; chunk++)
	{
		float base = 0;

		kernels.pivot_scores(chunk_pivots(model, chunk),
							 slopes + model->chunk_start[chunk], head->square,
							 chunk_width(model, chunk), scores);

		/* Where the least is the nearest pivot, keep the precision near it. */
		if (head->square > 0.5f)
			base = scores[kernels.least_score(scores)];
		table->constant += base;
		lookup->scales[chunk] = kernels.narrow_scores(
			scores, base, lookup->entries + (size_t) chunk * PIVOTS);
	}
}

const CodeTable *
quantizer_table(const Quantizer *quantizer, const float *query, void *space)
{
	Model model = model_of(quantizer);
	Scratch scratch = scratch_in(quantizer, space);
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
	scratch.table->constant = constant + scale * scratch.table->constant;
	scratch.table->scale = scale;
	return scratch.table;
}

void
code_table_score(const CodeTable *table, const uint8_t *const *codes,
				 int count, float *estimates)
{
	kernels.table_sums(&table->lookup, codes, count, estimates);
	for (int j = 0; j < count; j++)
	{
		float term = term_get(codes[j] + table->lookup.chunks);

		estimates[j] = table->constant +
					   table->scale * (estimates[j] + table->term_unit * term);
	}
}
