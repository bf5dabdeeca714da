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
 *		s.c + square * |c|^2 + the row's term
 *
 * where the first two come from the table, and the term from the code's last
 * two bytes.  With square = 1, A = B and no term, this is classical PQ.
 */
#ifndef MODEL_H
#define MODEL_H

#include "kernels/kernels.h"
#include "quantize/quantizer.h"

/* The norm that 99 in 100 normalized rows stay within. */
#define NORMAL_RADIUS 16.0f

/* On disk.  The arrays of a Model follow in order, each on a cache line. */
struct Quantizer
{
	uint16_t dims;
	uint16_t chunks;
	uint16_t components;   /* chunks .. dims */
	uint16_t span;		   /* adjacent dimensions that feed one component */
	uint8_t matrices;	   /* 0: A = B = I; 1: A = B; 2: the query metric */
	uint8_t inner_product; /* 0 or 1 */
	uint16_t reserved;	   /* zero */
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
} RowParts;

/* Room to work on one vector. */
typedef struct Scratch
{
	float *vector;	   /* [dims] */
	float *components; /* [dims] */
	CodeTable *table;
} Scratch;

struct CodeTable
{
	LookupTable lookup;
	float constant;
	float scale; /* from normalized distances to the caller's */
	float term_unit;
	_Alignas(64) uint16_t space[]; /* for the entries, then the scales */
};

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
extern Scratch scratch_in(const Quantizer *quantizer, void *space);
extern float model_normalize(const Model *model, const float *vector,
							 float *out);
extern RowParts model_row_parts(const Model *model, const float *row);
extern void model_components(const Model *model, const float *row,
							 float *components);
extern void model_slopes(const Model *model, float *query, float *slopes);

/* code.c */
extern int nearest_pivot(const uint16_t *pivots, const float *point, int width,
						 float *slopes, float *scores);
extern void code_nearest(const Model *model, const float *components,
						 float *work, uint8_t *code);
extern void code_set_term(const Model *model, RowParts parts, float *work,
						  uint8_t *code);
extern void code_table_fill(const Model *model, const float *slopes,
							CodeTable *table);

#endif /* MODEL_H */
