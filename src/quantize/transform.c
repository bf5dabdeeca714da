/*
 * transform.c
 *	  Fits the matrices A and B: the query metric, then OPQ's rotation.
 *
 * An error e in a row costs the mean query e'Ce, where C is the covariance of
 * the queries.  We blend C with I into a metric M = LL', under which that cost
 * is the plain squared error of L'x.  The rotation U holds the principal axes
 * of L'x.  So A = U'L' and B = U' inverse(L).
 *
 * In many dimensions the matrices are block-diagonal, which bounds both the
 * work for each query and the longest call into LAPACK.
 */
#include <math.h>
#include <string.h>

#include "quantize/blas.h"
#include "quantize/stages.h"

/*
 * The widest block.  A rotation loses little by narrow blocks, but the query
 * metric lives on correlations between any two dimensions.
 */
#define MAX_ROTATION_SPAN 256
#define MAX_METRIC_SPAN 800

/* The most elements that a matrix may have. */
#define MAX_ELEMENTS 1250000

/* C's share of the metric, given a large sample far from the rows. */
#define METRIC_SHARE 0.6f

/* Vectors in a covariance, and in one call to BLAS. */
#define COVARIANCE_VECTORS 8192
#define BATCH 128

/* Each block's matrices are n by n, where n is at most the span. */
typedef struct Block
{
	int first; /* dimension */
	int n;
	float *rows;	/* their covariance, and at last A's rows */
	float *queries; /* their covariance, then L, and at last B's rows */
} Block;

typedef struct Fit
{
	Training *training;
	int span;
	int blocks;
	bool rotate;
	bool metric;
	float *row_blocks;	 /* [blocks][span * span] */
	float *query_blocks; /* the same, with the query metric */
	float *variances;	 /* [dims], along the axes */
	uint16_t *order;	 /* [dims]: the axis that each component is */

	/* For the member that is fitting a block. */
	float *axes;		/* [span * span] */
	float *tridiagonal; /* [2 * span] */
	float *work;
	int *indexes;
	int work_size;
	int index_size;
} Fit;

static const float one = 1;

/* The width of the blocks; the last may be narrower. */
int
transform_span(const QuantizerSpec *spec, bool metric)
{
	int dims = spec->dims;
	size_t elements = spec->matrix_limit ? spec->matrix_limit : MAX_ELEMENTS;
	int limit = at_most(at_most(elements, MAX_ELEMENTS) / dims,
						metric ? MAX_METRIC_SPAN : MAX_ROTATION_SPAN);
	int blocks = (dims + limit - 1) / limit;

	return (dims + blocks - 1) / blocks;
}

static Block
block_of(const Fit *fit, int number)
{
	size_t offset = (size_t) number * fit->span * fit->span;
	int first = number * fit->span;

	return (Block) {
		.first = first,
		.n = at_most(fit->training->spec.dims - first, fit->span),
		.rows = fit->row_blocks + offset,
		.queries = fit->metric ? fit->query_blocks + offset : NULL,
	};
}

static void
set_identity(float *matrix, int n)
{
	memset(matrix, 0, sizeof(float) * n * n);
	for (int i = 0; i < n; i++)
		matrix[i * n + i] = 1;
}

/*
 * Fills the lower triangle with the block's second moments about "mean", or
 * about zero.  No vector counts as farther than "limit".
 */
static void
covariance(const Fit *fit, const Block *block, const float *vectors,
		   size_t count, const float *mean, float limit, float *out)
{
	int dims = fit->training->spec.dims;
	int n = block->n;
	float weight;

	count = at_most(count, COVARIANCE_VECTORS);
	weight = 1.0f / count;
	memset(out, 0, sizeof(float) * n * n);
	for (size_t first = 0; first < count; first += BATCH)
	{
		int batch = at_most(count - first, BATCH);

		team_poll(fit->training->team);
		for (int v = 0; v < batch; v++)
		{
			float *copy = fit->work + v * n;

			memcpy(copy, vectors + (first + v) * dims + block->first,
				   n * sizeof(float));
			for (int i = 0; mean != NULL && i < n; i++)
				copy[i] -= mean[block->first + i];
			clip_norm(copy, n, limit);
		}
		blas.ssyrk("L", "N", &n, &batch, &weight, fit->work, &n, &one, out, &n,
				   1, 1);
	}
}

/* The distance from their mean within which most queries lie. */
static float
query_radius(const Fit *fit)
{
	const Training *training = fit->training;
	size_t count = at_most(training->nqueries, BATCH);

	for (size_t q = 0; q < count; q++)
		fit->work[q] = kernels.l2[ELEMENT_FLOAT32](training_query(training, q),
												   training->model->mean_query,
												   1, training->spec.dims);
	return sqrtf(select_value(fit->work, count, count * 9 / 10));
}

/*
 * Leaves L in block->queries.  C counts for less when it comes from few
 * queries, and when queries follow their rows: the blend in a row's term then
 * cancels the error along C's main axes.
 */
static void
fit_metric(const Fit *fit, const Block *block)
{
	const Training *training = fit->training;
	float affinity = training->model->head->square;
	float share = METRIC_SHARE * (1 - affinity * affinity) *
				  training->nqueries / (training->nqueries + block->n / 2.0f);
	float *metric = block->queries;
	int n = block->n;
	double trace = 0;
	int info = 1;

	covariance(fit, block, training->queries, training->nqueries,
			   training->model->mean_query, 2 * query_radius(fit), metric);
	for (int i = 0; i < n; i++)
		trace += metric[i * n + i];
	if (trace > 0)
	{
		for (int i = 0; i < n * n; i++)
			metric[i] *= share * n / trace;
		for (int i = 0; i < n; i++)
			metric[i * n + i] += 1 - share;
		blas.spotrf("L", &n, metric, &n, &info, 1);
	}
	if (info != 0)
		set_identity(metric, n);
}

/* Leaves U in fit->axes, by the steps of ssyevd with polls between. */
static void
fit_axes(const Fit *fit, const Block *block)
{
	const Training *training = fit->training;
	const int congruence = 3; /* to ssygst: replace S by L'SL */
	float *variances = fit->variances + block->first;
	float *reflectors = fit->tridiagonal + fit->span;
	int n = block->n;
	int info;

	covariance(fit, block, training->rows, training->nrows, NULL,
			   2 * NORMAL_RADIUS, block->rows);
	if (fit->metric)
		blas.ssygst(&congruence, "L", &n, block->rows, &n, block->queries, &n,
					&info, 1);
	team_poll(training->team);
	blas.ssytrd("L", &n, block->rows, &n, variances, fit->tridiagonal,
				reflectors, fit->work, &fit->work_size, &info, 1);
	team_poll(training->team);
	blas.sstedc("I", &n, variances, fit->tridiagonal, fit->axes, &n, fit->work,
				&fit->work_size, fit->indexes, &fit->index_size, &info, 1);
	team_poll(training->team);

	/* Without convergence, any rotation gives valid codes. */
	if (info != 0)
	{
		set_identity(fit->axes, n);
		for (int i = 0; i < n; i++)
			variances[i] = 1;
	}
	blas.sormtr("L", "L", "N", &n, &n, block->rows, &n, reflectors, fit->axes,
				&n, fit->work, &fit->work_size, &info, 1, 1, 1);
	team_poll(training->team);
}

static void
fit_block(const Fit *fit, const Block *block)
{
	int n = block->n;
	size_t bytes = sizeof(float) * n * n;

	if (block->queries != NULL)
		fit_metric(fit, block);
	if (fit->rotate)
		fit_axes(fit, block);
	else
		set_identity(fit->axes, n);

	memcpy(block->rows, fit->axes, bytes);
	if (block->queries != NULL)
	{
		blas.strmm("L", "L", "N", "N", &n, &n, &one, block->queries, &n,
				   block->rows, &n, 1, 1, 1, 1);
		blas.strsm("L", "L", "T", "N", &n, &n, &one, block->queries, &n,
				   fit->axes, &n, 1, 1, 1, 1);
		memcpy(block->queries, fit->axes, bytes);
	}
}

/* Rounds one component's rows of A and B into the quantizer. */
static void
store_component(const Fit *fit, size_t component)
{
	const Model *model = fit->training->model;
	int axis = fit->rotate ? fit->order[component] : (int) component;
	Block block = block_of(fit, axis / fit->span);
	size_t from = (size_t) (axis - block.first) * block.n;

	/* A narrow last block gets leading zeros, so that all spans are equal. */
	int padding = fit->span - block.n;
	size_t to = component * fit->span + padding;

	model->span_start[component] = block.first - padding;
	for (int i = 0; i < block.n; i++)
	{
		model->row_matrix[to + i] = half_from_float(block.rows[from + i]);
		if (block.queries != NULL)
			model->query_matrix[to + i] =
				half_from_float(block.queries[from + i]);
	}
}

static void
allocate(Fit *fit)
{
	Team *team = fit->training->team;
	size_t dims = fit->training->spec.dims;
	size_t square = (size_t) fit->span * fit->span;

	/* A single block needs room for only one member. */
	void *(*room)(Team *, size_t, size_t) =
		fit->blocks == 1 ? team_alloc : team_alloc_own;

	fit->row_blocks = team_alloc(team, fit->blocks * square, sizeof(float));
	if (fit->metric)
		fit->query_blocks =
			team_alloc(team, fit->blocks * square, sizeof(float));
	fit->variances = team_alloc(team, dims, sizeof(float));
	fit->order = team_alloc(team, dims, sizeof(uint16_t));

	/* Enough for sstedc, for a batch, and for sormtr's blocked algorithm. */
	fit->work_size = square + (size_t) BATCH * (fit->span + 64);
	fit->index_size = 5 * fit->span + 3;
	fit->axes = room(team, square, sizeof(float));
	fit->tridiagonal = room(team, 2 * (size_t) fit->span, sizeof(float));
	fit->work = room(team, fit->work_size, sizeof(float));
	fit->indexes = room(team, fit->index_size, sizeof(int));
}

/* Sets the chunks, which fix the quantizer's layout, and renews the Model. */
static void
settle_layout(const Fit *fit, const ChunkingRoom *room)
{
	const Training *training = fit->training;
	Model *model = training->model;

	if (training->team->rank == 0)
	{
		if (fit->rotate)
			chunking_balanced(training, room, fit->variances, fit->order);
		else
			chunking_even(model);
		model->head->components = model->chunk_start[model->head->chunks];
		model->head->matrices = fit->metric ? 2 : fit->rotate;
	}
	team_barrier(training->team);
	*model = model_of(model->head);
}

static void
fit_matrices(const Fit *fit, const ChunkingRoom *room)
{
	Team *team = fit->training->team;

	team_foreach (team, range, fit->blocks, 1)
	{
		Block block = block_of(fit, range.begin);

		fit_block(fit, &block);
		team_advance(team, PROGRESS_TRANSFORM * range.end / fit->blocks,
					 PROGRESS_DONE);
	}
	settle_layout(fit, room);
	team_foreach (team, range, fit->training->model->head->components, 64)
	{
		for (size_t i = range.begin; i < range.end; i++)
			store_component(fit, i);
	}
}

/* Sets the chunks, and the matrices if the quantizer has any. */
void
transform_fit(Training *training)
{
	Team *team = training->team;
	const QuantizerSpec *spec = &training->spec;
	size_t mark = team->used;
	ChunkingRoom room = chunking_allocate(team, spec);
	Fit fit = {
		.training = training,
		.span = training->span,
		.blocks = (spec->dims + training->span - 1) / training->span,
		.rotate = spec_rotates(spec),
		.metric = spec->query_metric && training->nqueries > 0,
	};

	if (fit.rotate || fit.metric)
	{
		allocate(&fit);
		if (!is_measuring(training))
			fit_matrices(&fit, &room);
	}
	else if (!is_measuring(training))
		settle_layout(&fit, &room);
	team->used = mark;
}
