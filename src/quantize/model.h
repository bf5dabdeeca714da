/*
 * model.h
 *	  The stored form of a quantizer, and the steps from a vector to a code or
 *	  a table.
 *
 * A row x is first normalized to (x - centre) / unit, and so is a query q,
 * except under inner product.  Let m be the mean query, or zero without the
 * query metric.  The part of the distance that depends on x is then
 *
 *		|x|^2 - 2 m.x - 2 (q - m).x		or		-m.x - (q - m).x
 *
 * and only the last product needs the pivots.  Two matrices A and B, with
 * B'A = I on the directions kept, give the row's "components" y = Ax and the
 * query's "slopes" s = -2B(q - m), or -B(q - m).  Each chunk of y is replaced
 * by a pivot; call the result c.  The estimate is
 *
 *		t * (s.c + square * |c|^2) + the row's term
 *
 * where the bracket comes from the table, and the scale t and the term from
 * the code.  The term is all that is known exactly, less t * square * |c|^2.
 * So "square" cancels; it only keeps the table precise near the query.
 *
 * Pivots are means, so a row decodes too short, and the more so the less it
 * is like the training rows.  t lengthens it until its error is at right
 * angles to the row, which makes the estimate exact for q - m along x.  What
 * the components leave out counts only beyond the usual error: so much is the
 * row's own noise, which no query shares, and would make it seem too near.
 *
 * In a bare code, t is 1 and the term takes the share "square" of |x|^2 from
 * the decoded row.  With square = 1 that is classical PQ.
 */
#ifndef MODEL_H
#define MODEL_H

#include <string.h>

#include "quantize/lookup.h"
#include "quantize/quantizer.h"

/* The norm that 99 in 100 normalized rows stay within. */
#define NORMAL_RADIUS 16.0f

/* On disk.  The arrays of a Model follow in order, each on a cache line. */
struct Quantizer
{
	uint16_t dims;
	uint16_t chunks;
	uint16_t components;	/* chunks .. dims */
	uint16_t span;			/* adjacent dimensions that feed one component */
	uint8_t matrices;		/* 0: A = B = I; 1: A = B; 2: the query metric */
	uint8_t inner_product;	/* 0 or 1 */
	uint8_t usual_error[2]; /* see wide_get(); zero for bare codes alone */
	float unit;
	float square;	 /* 0 .. 1 */
	float term_unit; /* what a row's term is measured in */
};

_Static_assert(sizeof(Quantizer) == 24, "the header has no padding");

/* One process's pointers into a quantizer.  Only training writes to it. */
typedef struct Model
{
	Quantizer *head;
	float *centre;			/* [dims] */
	float *mean_query;		/* [dims] */
	uint16_t *chunk_start;	/* [chunks + 1], in components */
	uint16_t *span_start;	/* [components], in dimensions */
	uint16_t *pivots;		/* [components][PIVOTS], binary16 */
	uint16_t *row_matrix;	/* A: [components][span], binary16 */
	uint16_t *query_matrix; /* B, likewise */
} Model;

/* The exact parts of a normalized row's distance from the mean query. */
typedef struct RowParts
{
	float norm;	  /* |x|^2, or 0 under inner product */
	float linear; /* -2 m.x, or -m.x */

	/* Known once the row is projected. */
	float length;  /* the squared norm of its components */
	float dropped; /* and of what they leave out */
} RowParts;

/* Room to work on one vector. */
typedef struct Scratch
{
	float *vector;	   /* [dims] */
	float *components; /* [dims] */
	CodeTable *table;
} Scratch;

/* How to read the bytes after a code's chunks. */
typedef enum CodeForm
{
	FORM_BARE,
	FORM_SCALED,
	FORM_UNTRAINED
} CodeForm;

struct CodeTable
{
	int chunks;
	CodeForm form;
	float constant;
	float scale; /* from normalized distances to the caller's */
	float term_unit;
	_Alignas(64) char lookup[]; /* a Lookup */
};

/* Stores a float's upper half, which keeps its range and three digits. */
static inline void
wide_put(float value, uint8_t *bytes)
{
	uint32_t bits;

	memcpy(&bits, &value, sizeof(bits));
	bits += 1 << 15;
	bytes[0] = bits >> 16;
	bytes[1] = bits >> 24;
}

static inline float
wide_of_bits(uint32_t bits)
{
	float value;

	bits <<= 16;
	memcpy(&value, &bits, sizeof(value));
	return value;
}

static inline float
wide_get(const uint8_t *bytes)
{
	return wide_of_bits(bytes[0] | bytes[1] << 8);
}

static inline bool
makes_bare_codes(const Quantizer *quantizer)
{
	return wide_get(quantizer->usual_error) == 0;
}

static inline int
chunk_width(const Model *model, int chunk)
{
	return model->chunk_start[chunk + 1] - model->chunk_start[chunk];
}

static inline uint16_t *
chunk_pivots(const Model *model, int chunk)
{
	return model->pivots + (size_t) model->chunk_start[chunk] * PIVOTS;
}

static inline bool
has_query_metric(const Quantizer *quantizer)
{
	return quantizer->matrices == 2;
}

/* model.c */
extern Model model_of(const Quantizer *quantizer);
extern Scratch scratch_in(int dims, void *space);
extern float model_normalize(const Model *model, const float *vector,
							 float *out);
extern RowParts model_row_parts(const Model *model, const float *row);
extern RowParts model_project(const Model *model, float *row,
							  float *components);
extern void model_slopes(const Model *model, float *query, float *slopes);

/* code.c */
extern void code_nearest(const Model *model, const float *components,
						 uint8_t *code);
extern float code_scale(const Model *model, RowParts parts,
						const float *components, float *work,
						const uint8_t *code);
extern float code_finish(const Model *model, RowParts parts,
						 const float *components, float scale, float *work,
						 uint8_t *code);
extern Lookup *code_table_start(CodeTable *table, int chunks, CodeForm form);
extern void code_table_fill(const Model *model, const float *slopes,
							CodeTable *table);

#endif /* MODEL_H */
