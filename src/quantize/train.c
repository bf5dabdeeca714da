/*
 * train.c
 *	  The stages of training in order, and the sizes that suit them.
 */
#include <math.h>
#include <string.h>

#include "quantize/stages.h"

/* The most vectors worth training on, and the most elements in them. */
#define USEFUL_ROWS 32768
#define USEFUL_ROW_ELEMENTS (16 << 20)
#define USEFUL_QUERIES 2560
#define USEFUL_QUERY_ELEMENTS (2 << 20)

/* However wide the vectors, the pivots and the covariances need this many. */
#define AMPLE_ROWS 4096
#define AMPLE_QUERIES 512

/* A fifth of the queries are held out, up to this many. */
#define MAX_HELD 384

/* The usual error is taken from this many rows, and is at least this. */
#define ERROR_ROWS 512
#define LEAST_ERROR 1e-6F

static bool
spec_is_accurate(const QuantizerSpec *spec)
{
	return spec->kind == QUANTIZER_APQ || spec->kind == QUANTIZER_AOPQ;
}

/*
 * A query's look-ups and its table both grow with the chunks, and the table
 * outgrows the CPU's caches, so past 512 dimensions a chunk takes more.
 */
static int
usual_chunks(int dims)
{
	if (dims <= 64)
		return at_most(dims, 16);
	if (dims <= 512)
		return dims / 4;
	return dims <= 1024 ? 128 : 64 + dims / 16;
}

/*
 * A search waits for each cache line that a code touches, so a few chunks more
 * or fewer are worth it if they make the code end where half a line does.
 */
int
quantizer_default_chunks(int dims)
{
	int usual = usual_chunks(dims);
	int least = (int) quantizer_code_size(usual - usual / 12);
	int aligned = (least + 31) / 32 * 32 - (int) quantizer_code_size(0);

	return aligned <= usual + usual / 4 ? aligned : usual;
}

size_t
quantizer_useful_rows(const QuantizerSpec *spec)
{
	size_t rows = at_most(USEFUL_ROW_ELEMENTS / spec->dims, USEFUL_ROWS);

	return rows > AMPLE_ROWS ? rows : AMPLE_ROWS;
}

size_t
quantizer_useful_queries(const QuantizerSpec *spec)
{
	size_t queries =
		at_most(USEFUL_QUERY_ELEMENTS / spec->dims, USEFUL_QUERIES);

	if (!spec->query_metric && !spec_is_accurate(spec))
		return 0;
	return queries > AMPLE_QUERIES ? queries : AMPLE_QUERIES;
}

/* Allocates the quantizer at its largest, and starts the encoder on it. */
static void
start_quantizer(Training *training)
{
	Team *team = training->team;
	const QuantizerSpec *spec = &training->spec;
	bool metric = spec->query_metric && training->nqueries > 0;
	Quantizer head = {
		.dims = spec->dims,
		.chunks = spec->chunks,
		.components = spec->dims,
		.span = training->span,
		.matrices = metric ? 2 : spec_rotates(spec),
		.inner_product = spec->inner_product,
		.square = spec->inner_product ? 0 : 1,
		.term_unit = NORMAL_RADIUS,
	};
	Quantizer *quantizer = team_alloc(team, 1, quantizer_size(&head));
	void *space =
		team_alloc_own(team, 1, code_space(spec->dims, spec->chunks));

	if (is_measuring(training))
		return;
	if (team->rank == 0)
	{
		memset(quantizer, 0, quantizer_size(&head));
		*quantizer = head;
		wide_put(LEAST_ERROR, quantizer->usual_error);
	}
	team_barrier(team);
	training->encoder->model = model_of(quantizer);
	training->encoder->scratch = scratch_in(spec->dims, space);
}

/* Replaces rows by their components, and queries by their slopes. */
static void
project_all(Training *training)
{
	const Model *model = training->model;
	float *copy = training->encoder->scratch.vector;
	size_t bytes = training->spec.dims * sizeof(float);

	team_foreach (training->team, range, training->nrows, 64)
	{
		for (size_t r = range.begin; r < range.end; r++)
		{
			RowParts parts;

			memcpy(copy, training_row(training, r), bytes);
			parts = model_project(model, copy, training_row(training, r));
			if (r < training->nscored)
				training->parts[r] = parts;
		}
	}
	team_foreach (training->team, range, training->nqueries, 64)
	{
		for (size_t q = range.begin; q < range.end; q++)
		{
			memcpy(copy, training_query(training, q), bytes);
			model_slopes(model, copy, training_query(training, q));
		}
	}
}

/* Holds out queries, finds their neighbors, and learns "square" from them. */
static void
hold_out(Training *training)
{
	Team *team = training->team;

	training->nheld = at_most(training->nqueries / 5, MAX_HELD);
	training->truth =
		team_alloc(team, training->nheld, TRUE_NEIGHBORS * sizeof(uint32_t));
	if (is_measuring(training) || training->nheld == 0)
		return;

	holdout_find_truth(training);
	if (team->rank == 0 && training->spec.query_metric &&
		!training->spec.inner_product)
		training->model->head->square = holdout_affinity(training);
	team_barrier(team);
}

static void
measure_error(Training *training)
{
	Team *team = training->team;
	size_t count = at_most(training->nscored, ERROR_ROWS);
	float *errors = team_alloc(team, count, sizeof(float));
	uint8_t *code =
		team_alloc_own(team, 1, quantizer_code_size(training->spec.chunks));

	if (is_measuring(training))
		return;
	team_foreach (team, range, count, 1)
	{
		const float *row = training_row(training, range.begin);
		float *work = training->encoder->scratch.vector;
		RowParts parts = training->parts[range.begin];

		code_nearest(training->model, row, code);
		errors[range.begin] = code_finish(
			training->model, parts, row,
			code_scale(training->model, parts, row, work, code), work, code);
	}
	if (team->rank == 0)
		wide_put(
			fmaxf(select_value(errors, count, count * 9 / 10), LEAST_ERROR),
			training->model->head->usual_error);
	team_barrier(team);
}

Encoder *
quantizer_train(Team *team, const QuantizerSpec *spec, const TrainingSet *set)
{
	Encoder *result = team_alloc_own(team, 1, sizeof(Encoder));
	Encoder encoder = {0};
	Training training = {
		.team = team,
		.spec = *spec,
		.encoder = &encoder,
		.model = &encoder.model,
		.table_rows = set->table_rows,
		.rows = set->rows,
		.nrows = set->nrows,
		.nqueries = at_most(set->nqueries, quantizer_useful_queries(spec)),
		.nscored = at_most(set->nrows, quantizer_useful_rows(spec) / 2),
	};
	size_t mark;

	if (training.nqueries < MIN_QUERIES)
		training.nqueries = 0;
	training.span =
		transform_span(spec, spec->query_metric && training.nqueries > 0);
	start_quantizer(&training);

	/* APQ encodes by the queries, so then they outlive training. */
	mark = team->used;
	training.queries =
		team_alloc(team, training.nqueries, spec->dims * sizeof(float));
	if (spec_is_accurate(spec) && training.nqueries > 0)
	{
		encoder_allocate_apq(&training);
		mark = team->used;
	}
	training.parts = team_alloc(team, training.nscored, sizeof(RowParts));

	normalize_fit(&training, set->queries);
	hold_out(&training);
	transform_fit(&training);
	if (!is_measuring(&training))
		project_all(&training);
	kmeans_fit(&training);
	measure_error(&training);
	if (spec_is_accurate(spec) && training.nqueries > 0)
	{
		relevance_fit(&training);
		apq_fit(&training);
		measure_error(&training);
	}

	team->used = mark;
	if (!is_measuring(&training))
	{
		*result = encoder;
		team_advance(team, PROGRESS_DONE, PROGRESS_DONE);
	}
	return result;
}

void
quantizer_measure(Team *team, const QuantizerSpec *spec, size_t nrows,
				  size_t nqueries)
{
	TrainingSet set = {.nrows = nrows, .nqueries = nqueries};

	quantizer_train(team, spec, &set);
}
