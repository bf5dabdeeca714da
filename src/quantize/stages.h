/*
 * stages.h
 *	  What the stages of training share.
 *
 * Every member of the team runs every stage, and each stage ends in a barrier.
 * A stage frees what it allocates, unless it says otherwise.  On a measuring
 * team it allocates and returns.
 */
#ifndef STAGES_H
#define STAGES_H

#include "quantize/model.h"

/* Fewer distinct queries than this say too little about the rest. */
#define MIN_QUERIES 100

/* The nearest rows that a held-out query looks for. */
#define TRUE_NEIGHBORS 10

/* Progress, in thousandths, when these stages end. */
#define PROGRESS_TRANSFORM 100
#define PROGRESS_KMEANS 500
#define PROGRESS_DONE 1000

/* The paper's phi: the most queries that one row's loss is taken over. */
#define MAX_RELEVANT 100

/* The sample, as APQ needs it to encode any row. */
typedef struct Relevance
{
	size_t count;	   /* 0 if codes are simply the nearest pivots */
	float *slopes;	   /* [count][dims] */
	int8_t *coarse;	   /* the same, rounded */
	float *scales;	   /* [count]: from "coarse" to the slopes */
	float *near_radii; /* [count]: of each query's H_T' */
	float *steps;	   /* [count]: grades per unit of distance beyond that */
	uint32_t *ids;	   /* 0 .. count - 1 */

	/* Each member's own. */
	int32_t *products; /* [count] */
	float *grades;	   /* [count] */
	uint32_t *found;   /* [count] */
	int8_t *row;	   /* [dims] */
} Relevance;

/* The paper's Q_x. */
typedef struct RelevantSet
{
	int count;

	uint32_t offsets[MAX_RELEVANT]; /* into the slopes */
} RelevantSet;

/* Each member has its own, so it may hold pointers. */
struct Encoder
{
	Model model;
	Scratch scratch;
	Relevance relevance;
	float *pivots;		 /* [chunks][PIVOTS][width], as floats */
	uint8_t *candidates; /* [chunks][PIVOTS][CANDIDATES]: the nearest pivots */
	float *affine;		 /* this member's own: [width + 1][CANDIDATES] */
};

typedef struct Training
{
	Team *team;
	QuantizerSpec spec;
	Encoder *encoder;
	Model *model;
	uint64_t table_rows;
	int span; /* fixed before the data is seen, since memory depends on it */

	/* Normalized by normalize_fit, then components after project_all. */
	float *rows; /* [nrows][dims] */
	size_t nrows;
	RowParts *parts; /* [nscored] */

	/* Likewise normalized, then slopes.  The last "nheld" are held out. */
	float *queries; /* [nqueries][dims] */
	size_t nqueries;
	size_t nheld;

	/* Each held-out query's nearest among the first "nscored" rows. */
	size_t nscored;
	uint32_t *truth; /* [nheld][TRUE_NEIGHBORS] */
} Training;

typedef struct ChunkingRoom
{
	struct Axis *axes; /* [dims] */
	float *loads;	   /* [chunks], in bits */
	int *widths;	   /* [chunks] */
} ChunkingRoom;

static inline bool
spec_rotates(const QuantizerSpec *spec)
{
	return spec->kind == QUANTIZER_OPQ || spec->kind == QUANTIZER_AOPQ;
}

static inline bool
is_measuring(const Training *training)
{
	return training->team->memory == NULL;
}

static inline float *
training_row(const Training *training, size_t row)
{
	return training->rows + row * training->spec.dims;
}

static inline float *
training_query(const Training *training, size_t query)
{
	return training->queries + query * training->spec.dims;
}

static inline float *
encoder_pivot(const Encoder *encoder, int chunk, int pivot)
{
	const Model *model = &encoder->model;

	return encoder->pivots + (size_t) model->chunk_start[chunk] * PIVOTS +
		   (size_t) pivot * chunk_width(model, chunk);
}

/* No chunk has more components than this. */
static inline int
max_chunk_width(const QuantizerSpec *spec)
{
	int width = 4 * ((spec->dims + spec->chunks - 1) / spec->chunks);

	return width < spec->dims ? width : spec->dims;
}

static inline size_t
at_most(size_t value, size_t limit)
{
	return value < limit ? value : limit;
}

/* normalize.c */
extern void normalize_fit(Training *training, const float *queries);
extern void clip_norm(float *vector, int n, float limit);

/* holdout.c */
extern void holdout_find_truth(Training *training);
extern float holdout_affinity(const Training *training);
extern void holdout_score(Training *training, const uint8_t *codes,
						  float *penalties);

/* transform.c */
extern int transform_span(const QuantizerSpec *spec, bool metric);
extern void transform_fit(Training *training);

/* chunking.c */
extern ChunkingRoom chunking_allocate(Team *team, const QuantizerSpec *spec);
extern void chunking_even(const Model *model);
extern void chunking_balanced(const Training *training,
							  const ChunkingRoom *room, const float *variances,
							  uint16_t *order);

/* kmeans.c */
extern void kmeans_fit(Training *training);
extern uint16_t pivot_from_float(float value);

/* relevance.c */
extern void relevance_allocate(Team *team, Relevance *relevance, size_t count,
							   int dims);
extern void relevance_fit(Training *training);
extern void relevance_find(const Encoder *encoder, const float *components,
						   RowParts parts, RelevantSet *set);

/* encoder.c */
extern void encoder_allocate_apq(Training *training);
extern void encoder_index_pivots(Encoder *encoder, Team *team);
extern float encoder_choose(const Encoder *encoder, const float *components,
							RowParts *parts, const RelevantSet *set,
							uint8_t *code);

/* apq.c */
extern void apq_fit(Training *training);

#endif /* STAGES_H */
