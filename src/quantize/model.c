/*
 * model.c
 *	  A quantizer's layout, and its linear maps.
 */
#include <math.h>
#include <string.h>

#include "quantize/model.h"

#define LINE 64

/* Farther vectors are drawn in to this norm, so that no product overflows. */
#define NORMAL_LIMIT 1e12f

/* Where a Model's arrays start. */
typedef struct Layout
{
	size_t centre;
	size_t mean_query;
	size_t chunk_start;
	size_t span_start;
	size_t pivots;
	size_t row_matrix;
	size_t query_matrix;
	size_t end;
} Layout;

static size_t
on_line(size_t offset)
{
	return (offset + LINE - 1) / LINE * LINE;
}

static Layout
layout_of(const Quantizer *quantizer)
{
	size_t vector = on_line(quantizer->dims * sizeof(float));
	size_t column = quantizer->components * sizeof(uint16_t);
	size_t matrix = on_line(column * quantizer->span);
	Layout at;

	at.centre = on_line(sizeof(Quantizer));
	at.mean_query = at.centre + vector;
	at.chunk_start = at.mean_query + vector;
	at.span_start =
		at.chunk_start + on_line((quantizer->chunks + 1) * sizeof(uint16_t));
	at.pivots = at.span_start + on_line(column);
	at.row_matrix = at.pivots + column * PIVOTS;
	at.query_matrix =
		at.row_matrix + (has_query_metric(quantizer) ? matrix : 0);
	at.end = at.row_matrix + quantizer->matrices * matrix;
	return at;
}

Model
model_of(const Quantizer *quantizer)
{
	char *base = (char *) quantizer;
	Layout at = layout_of(quantizer);

	return (Model) {
		.head = (Quantizer *) base,
		.centre = (float *) (base + at.centre),
		.mean_query = (float *) (base + at.mean_query),
		.chunk_start = (uint16_t *) (base + at.chunk_start),
		.span_start = (uint16_t *) (base + at.span_start),
		.pivots = (uint16_t *) (base + at.pivots),
		.row_matrix = (uint16_t *) (base + at.row_matrix),
		.query_matrix = (uint16_t *) (base + at.query_matrix),
	};
}

size_t
quantizer_size(const Quantizer *quantizer)
{
	return layout_of(quantizer).end;
}

/* Checks only what steers memory accesses: bad values give bad estimates. */
bool
quantizer_is_sound(const Quantizer *quantizer, size_t size, int dims,
				   int chunks, bool bare)
{
	Model model;

	if (size < sizeof(Quantizer) || quantizer->dims != dims ||
		quantizer->chunks != chunks || makes_bare_codes(quantizer) != bare ||
		quantizer->components > dims || quantizer->span == 0 ||
		quantizer->matrices > 2 ||
		(quantizer->matrices == 0 && quantizer->components != dims) ||
		quantizer_size(quantizer) != size)
		return false;

	model = model_of(quantizer);
	for (int chunk = 0; chunk < chunks; chunk++)
	{
		if (chunk_width(&model, chunk) < 1)
			return false;
	}
	for (int i = 0; i < quantizer->components; i++)
	{
		if (model.span_start[i] + quantizer->span > dims)
			return false;
	}
	return model.chunk_start[0] == 0 &&
		   model.chunk_start[chunks] == quantizer->components;
}

/* The mean of the training rows. */
const float *
quantizer_centre(const Quantizer *quantizer)
{
	return model_of(quantizer).centre;
}

float
quantizer_usual_error(const Quantizer *quantizer)
{
	return wide_get(quantizer->usual_error) * quantizer->unit *
		   quantizer->unit;
}

size_t
code_space(int dims, int chunks)
{
	return LINE + 2 * on_line(dims * sizeof(float)) + sizeof(CodeTable) +
		   lookup_size(chunks);
}

/* Divides up code_space() bytes. */
Scratch
scratch_in(int dims, void *space)
{
	char *base = (char *) space + -(uintptr_t) space % LINE;
	size_t vector = on_line(dims * sizeof(float));

	return (Scratch) {
		.vector = (float *) base,
		.components = (float *) (base + vector),
		.table = (CodeTable *) (base + 2 * vector),
	};
}

/*
 * Returns the squared distance from the centre, in the caller's units.  "out"
 * may be "vector".
 */
float
model_normalize(const Model *model, const float *vector, float *out)
{
	int dims = model->head->dims;
	float norm = kernels.l2[ELEMENT_FLOAT32](vector, model->centre, 1, dims);
	float scale = 1 / fmaxf(model->head->unit, sqrtf(norm) / NORMAL_LIMIT);

	for (int i = 0; i < dims; i++)
		out[i] = (vector[i] - model->centre[i]) * scale;
	return norm;
}

/* "row" is normalized. */
RowParts
model_row_parts(const Model *model, const float *row)
{
	int dims = model->head->dims;
	float product = kernels.dot[ELEMENT_FLOAT32](row, model->mean_query, dims);

	if (model->head->inner_product)
		return (RowParts) {0, -product};
	return (RowParts) {kernels.dot[ELEMENT_FLOAT32](row, row, dims),
					   -2 * product};
}

static void
multiply(const Model *model, const uint16_t *matrix, const float *vector,
		 float *out)
{
	const Quantizer *head = model->head;

	if (head->matrices == 0)
	{
		memcpy(out, vector, head->dims * sizeof(float));
		return;
	}
	for (int i = 0; i < head->components; i++, matrix += head->span)
		out[i] = kernels.dot[ELEMENT_FLOAT16](vector + model->span_start[i],
											  matrix, head->span);
}

/* "row" is normalized, and is overwritten. */
RowParts
model_project(const Model *model, float *row, float *components)
{
	const Quantizer *head = model->head;
	RowParts parts = model_row_parts(model, row);

	multiply(model, model->row_matrix, row, components);
	parts.length =
		kernels.dot[ELEMENT_FLOAT32](components, components, head->components);
	if (head->components == head->dims)
		return parts;

	/* A plain rotation keeps norms, which spares a second product. */
	for (size_t i = 0; has_query_metric(head) && i < head->components; i++)
		kernels.add_halves(model->query_matrix + i * head->span,
						   -components[i], row + model->span_start[i],
						   head->span);
	parts.dropped = kernels.dot[ELEMENT_FLOAT32](row, row, head->dims);
	if (!has_query_metric(head))
		parts.dropped = fmaxf(parts.dropped - parts.length, 0);
	return parts;
}

/* "query" is normalized, unless under inner product, and is overwritten. */
void
model_slopes(const Model *model, float *query, float *slopes)
{
	float factor = model->head->inner_product ? 1 : 2;

	for (int i = 0; i < model->head->dims; i++)
		query[i] = factor * (model->mean_query[i] - query[i]);
	multiply(model, model->query_matrix, query, slopes);
}
