/*
 * quantizer.h
 *	  Product quantizers: PQ, OPQ, APQ and AOPQ, and the query metric.
 *
 * A quantizer turns a vector into a short code, and a query into a table with
 * which a code gives an estimate of the distance: |q - x|^2, or -q.x for
 * inner product.  Estimates include every constant term, so they compare with
 * exact distances.  Inputs are finite and at most 1e15 in magnitude, at any
 * offset and scale; estimates are never NaN.
 */
#ifndef QUANTIZER_H
#define QUANTIZER_H

#include "team/team.h"

/* A smaller index is not trained, and is scanned exactly. */
#define MIN_TRAINING_ROWS 1024

#define MAX_CODED_DIMS 8192

/* The values are on disk. */
typedef enum QuantizerKind
{
	QUANTIZER_PQ = 0,
	QUANTIZER_OPQ = 1,
	QUANTIZER_APQ = 2,
	QUANTIZER_AOPQ = 3
} QuantizerKind;

/* With too few queries, APQ and the query metric are left out. */
typedef struct QuantizerSpec
{
	int dims;	/* 1 .. MAX_CODED_DIMS */
	int chunks; /* 1 .. dims */
	QuantizerKind kind;
	bool inner_product;
	bool query_metric;
	uint64_t matrix_limit; /* on a matrix's elements: 0, or at least "dims" */
} QuantizerSpec;

/* Row-major arrays in the team's memory.  Training may overwrite "rows". */
typedef struct TrainingSet
{
	float *rows;		  /* a uniform sample of the table, in random order */
	size_t nrows;		  /* at least 256 */
	const float *queries; /* in random order */
	size_t nqueries;	  /* may be 0 */
	uint64_t table_rows;
} TrainingSet;

/*
 * A trained quantizer: flat bytes without pointers, aligned to 8, which are
 * stored in the index and used in place in shared memory.
 */
typedef struct Quantizer Quantizer;

/* What encoding under APQ's loss needs beyond the quantizer.  Never stored. */
typedef struct Encoder Encoder;

/* One query's look-up table. */
typedef struct CodeTable CodeTable;

/*
 * A code has a byte for each chunk, and then these.  A bare one has only the
 * term.
 */
#define CODE_TERM 0	 /* two bytes: the part of the distance kept exactly */
#define CODE_SCALE 2 /* two bytes: what the pivots are multiplied by */
#define CODE_KIND 4	 /* a CodeKind */

static inline size_t
quantizer_code_size(int chunks)
{
	return (size_t) chunks + CODE_KIND + 1;
}

extern int quantizer_default_chunks(int dims);
extern float select_value(float *values, size_t count, size_t rank);

/* Loads OpenBLAS, which only training needs.  NULL, or why not. */
extern const char *quantizer_load_blas(void);

/* More rows or queries than these would not improve the codes. */
extern size_t quantizer_useful_rows(const QuantizerSpec *spec);
extern size_t quantizer_useful_queries(const QuantizerSpec *spec);

/*
 * On a measuring team, allocates as quantizer_train would: "peak" covers
 * training, and "used" ends at what stays allocated.  The TrainingSet's
 * arrays are not counted.
 */
extern void quantizer_measure(Team *team, const QuantizerSpec *spec,
							  size_t nrows, size_t nqueries);

/*
 * Called by every member.  Leaves the encoder and its quantizer allocated in
 * the team's memory; neither refers to the TrainingSet, which the caller may
 * have allocated anywhere.
 */
extern Encoder *quantizer_train(Team *team, const QuantizerSpec *spec,
								const TrainingSet *set);
extern const Quantizer *encoder_quantizer(const Encoder *encoder);

/* Did it have the queries, and the kind, to be trained by APQ? */
extern bool encoder_is_accurate(const Encoder *encoder);

/* Like quantizer_encode(), under the training loss.  One member's work. */
extern float encoder_run(Encoder *encoder, const float *row, uint8_t *code);

/* The squared error that nine in ten of the training rows stay within. */
extern float quantizer_usual_error(const Quantizer *quantizer);

extern const float *quantizer_centre(const Quantizer *quantizer);

extern size_t quantizer_size(const Quantizer *quantizer);

/* Is it safe to use these bytes as a quantizer of this shape? */
extern bool quantizer_is_sound(const Quantizer *quantizer, size_t size,
							   int dims, int chunks, bool bare);

/*
 * The rest needs no OpenBLAS and allocates nothing.  "space" is
 * code_space() bytes, aligned to 8.
 */
extern size_t code_space(int dims, int chunks);

/* Fills all of the code but its kind, and returns its squared error. */
extern float quantizer_encode(const Quantizer *quantizer, const float *row,
							  void *space, uint8_t *code);
extern const CodeTable *quantizer_table(const Quantizer *quantizer,
										const float *query, void *space);

/* Any bytes are a safe code.  The caller prefetches. */
extern void code_table_score(const CodeTable *table,
							 const uint8_t *const *codes, int count,
							 float *estimates);

#endif /* QUANTIZER_H */
