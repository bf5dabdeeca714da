/*
 * test_quantizer.c
 *	  The quantizers through their public interface, on generated vectors.
 *
 * Every training runs in exactly the memory that quantizer_measure asks for,
 * filled with garbage.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "check.h"
#include "kernels/kernels.h"
#include "quantize/quantizer.h"
#include "threads.h"
#include "vectors.h"

#define PROBES 40
#define NEIGHBORS 10
#define MAX_MEMBERS 3

/* "queries" has PROBES more than the sample, which no training sees. */
typedef struct Data
{
	int dims;
	size_t nrows;
	size_t nsample;
	float *rows;
	float *queries;
} Data;

typedef struct Trained
{
	Quantizer *quantizer; /* a copy, aligned to 8 and no more */
	void *allocation;
	size_t size;
	uint8_t *codes;
	bool kept_to_measure;
} Trained;

/* How the estimates for the probes compare with exact distances. */
typedef struct Quality
{
	double rank;  /* the true neighbors' mean rank by estimate; at best 5.5 */
	double error; /* the mean, as a share of the mean distance */
	double bias;  /* their estimates' mean excess, as a share of the mean
					 distance */
	bool finite;
} Quality;

typedef struct Job
{
	const QuantizerSpec *spec;
	const TrainingSet *set;
	const Data *data;
	uint8_t *codes;
	Encoder *encoder; /* the first member's, like "used" */
	size_t used;
} Job;

static const char *const kind_names[] = {"pq", "opq", "apq", "aopq"};

/* Rows, and queries from elsewhere or else from the same distribution. */
static Data
make_data(int dims, size_t nrows, size_t nsample, bool elsewhere)
{
	Data data = {.dims = dims, .nrows = nrows, .nsample = nsample};
	size_t nqueries = nsample + PROBES;

	data.rows = allocate((nrows + nqueries) * dims * sizeof(float));
	data.queries = data.rows + nrows * dims;
	generate(data.rows, nrows + nqueries, dims, 12, 10, 0);
	if (elsewhere)
		generate(data.queries, nqueries, dims, 4, 20, 1.5f);
	return data;
}

static void
run_member(Team *team, void *argument)
{
	Job *job = argument;
	const Data *data = job->data;
	size_t code_size = quantizer_code_size(job->spec->chunks);
	Encoder *encoder = quantizer_train(team, job->spec, job->set);

	team_foreach (team, range, data->nrows, 50 + team->size)
		for (size_t r = range.begin; r < range.end; r++)
		{
			uint8_t *code = job->codes + r * code_size;

			(void) encoder_run(encoder, data->rows + r * data->dims, code);
			code[job->spec->chunks + CODE_KIND] = 0;
		}
	if (team->rank == 0)
	{
		job->encoder = encoder;
		job->used = team->used;
	}
}

static Trained
train(const Data *data, QuantizerSpec spec, int size)
{
	size_t row_bytes = data->nrows * data->dims * sizeof(float);
	TrainingSet set = {.rows =
						   memcpy(allocate(row_bytes), data->rows, row_bytes),
					   .nrows = data->nrows,
					   .queries = data->queries,
					   .nqueries = data->nsample,
					   .table_rows = data->nrows};
	Team measure = team_measuring(size);
	Job job = {.spec = &spec, .set = &set, .data = data};
	Trained trained;
	char *memory;

	quantizer_measure(&measure, &spec, set.nrows, set.nqueries);
	memory = memset(allocate(measure.peak), 0xFF - size + 1, measure.peak);
	trained.codes = allocate(data->nrows * quantizer_code_size(spec.chunks));
	job.codes = trained.codes;
	threads_run(size, memory, measure.peak, run_member, &job);

	trained.kept_to_measure = job.used == measure.used;
	trained.size = quantizer_size(encoder_quantizer(job.encoder));
	trained.allocation = allocate(trained.size + 8);
	trained.quantizer = memcpy((char *) trained.allocation + 8,
							   encoder_quantizer(job.encoder), trained.size);
	free(memory);
	free(set.rows);
	return trained;
}

static void
release(Trained *trained)
{
	free(trained->allocation);
	free(trained->codes);
}

static double
exact_distance(const QuantizerSpec *spec, const float *q, const float *x)
{
	double sum = 0;

	for (int i = 0; i < spec->dims; i++)
		sum += spec->inner_product
				   ? -(double) q[i] * x[i]
				   : ((double) q[i] - x[i]) * ((double) q[i] - x[i]);
	return sum;
}

/* Adds one probe's share.  Overwrites "exact". */
static void
add_probe(Quality *quality, const float *estimates, double *exact, size_t n)
{
	double error = 0;
	double size = 0;

	for (size_t r = 0; r < n; r++)
	{
		quality->finite &= isfinite(estimates[r]) != 0;
		error += fabs(estimates[r] - exact[r]);
		size += fabs(exact[r]);
	}
	quality->error += size > 0 ? error / size / PROBES : error;

	for (int k = 0; k < NEIGHBORS; k++)
	{
		size_t best = 0;
		size_t rank = 0;

		for (size_t r = 1; r < n; r++)
			best = exact[r] < exact[best] ? r : best;
		quality->bias += size > 0 ? (estimates[best] - exact[best]) * n /
										size / (NEIGHBORS * PROBES)
								  : 0;
		exact[best] = INFINITY;
		for (size_t r = 0; r < n; r++)
			rank += estimates[r] <= estimates[best];
		quality->rank += (double) rank / (NEIGHBORS * PROBES);
	}
}

static Quality
assess(const Data *data, QuantizerSpec spec, const Trained *trained)
{
	void *space = allocate(code_space(spec.dims, spec.chunks));
	const uint8_t **codes = allocate(data->nrows * sizeof(uint8_t *));
	float *estimates = allocate(data->nrows * sizeof(float));
	double *exact = allocate(data->nrows * sizeof(double));
	Quality quality = {.finite = true};

	for (size_t probe = 0; probe < PROBES; probe++)
	{
		const float *q = data->queries + (data->nsample + probe) * data->dims;

		for (size_t r = 0; r < data->nrows; r++)
		{
			codes[r] = trained->codes + r * quantizer_code_size(spec.chunks);
			exact[r] = exact_distance(&spec, q, data->rows + r * data->dims);
		}
		code_table_score(quantizer_table(trained->quantizer, q, space), codes,
						 data->nrows, estimates);
		add_probe(&quality, estimates, exact, data->nrows);
	}
	free(space);
	free(codes);
	free(estimates);
	free(exact);
	return quality;
}

/* A quantizer that is unsound, or strays from its measure, is not "finite". */
static Quality
quality_of(const Data *data, QuantizerSpec spec)
{
	Trained trained = train(data, spec, 1);
	Quality quality = assess(data, spec, &trained);

	quality.finite &= trained.kept_to_measure &&
					  quantizer_is_sound(trained.quantizer, trained.size,
										 spec.dims, spec.chunks, false);
	release(&trained);
	return quality;
}

/* Each part must pay, for queries from another distribution. */
static void
check_parts(bool inner_product)
{
	const char *metric = inner_product ? "inner product" : "L2";
	Data data = make_data(18, 4001, 1000, true);
	QuantizerSpec spec = {18, 4, QUANTIZER_PQ, inner_product, false};
	double plain[4];

	for (int kind = 0; kind < 4; kind++)
	{
		Quality quality;

		spec.kind = kind;
		quality = quality_of(&data, spec);
		plain[kind] = quality.rank;
		check(quality.finite && quality.error < 0.5,
			  "%s, %s: estimates are near the distances (%.3f)", metric,
			  kind_names[kind], quality.error);
	}
	check(plain[QUANTIZER_OPQ] < plain[QUANTIZER_PQ],
		  "%s: opq beats pq (%.1f, %.1f)", metric, plain[QUANTIZER_OPQ],
		  plain[QUANTIZER_PQ]);
	for (int kind = QUANTIZER_APQ; kind <= QUANTIZER_AOPQ; kind++)
		check(plain[kind] < plain[kind - 2], "%s: %s beats %s (%.1f, %.1f)",
			  metric, kind_names[kind], kind_names[kind - 2], plain[kind],
			  plain[kind - 2]);

	spec.query_metric = true;
	for (int kind = 0; kind < 4; kind++)
	{
		Quality quality;

		spec.kind = kind;
		quality = quality_of(&data, spec);
		check(quality.finite && quality.error < 0.25 &&
				  quality.rank < plain[kind],
			  "%s, %s: the query metric gains (%.1f, %.1f; error %.3f)",
			  metric, kind_names[kind], quality.rank, plain[kind],
			  quality.error);
	}
	free(data.rows);
}

/* Most of these rows' axes are noise, which the rotation drops. */
static void
check_dropped_noise(void)
{
	Data data = make_data(96, 2000, 0, false);
	Quality quality;

	for (size_t i = 0; i < (data.nrows + PROBES) * data.dims; i++)
		data.rows[i] += 0.5F * normal_at(99, i);
	quality = quality_of(&data, (QuantizerSpec) {96, 6, QUANTIZER_OPQ});
	check(fabs(quality.bias) < 0.02,
		  "dropped noise makes no row seem near (bias %.3f)", quality.bias);
	free(data.rows);
}

static void
check_teams(int dims, int chunks, QuantizerKind kind, bool query_metric)
{
	Data data = make_data(dims, 400, 250, true);
	QuantizerSpec spec = {dims, chunks, kind, false, query_metric};
	Trained alone = train(&data, spec, 1);
	Trained team = train(&data, spec, MAX_MEMBERS);

	check(team.kept_to_measure && alone.size == team.size &&
			  memcmp(alone.quantizer, team.quantizer, alone.size) == 0 &&
			  memcmp(alone.codes, team.codes,
					 data.nrows * quantizer_code_size(chunks)) == 0,
		  "%d dimensions: a team gives the same bytes as one member", dims);
	release(&alone);
	release(&team);
	free(data.rows);
}

static void
check_poor_samples(void)
{
	Data data = make_data(24, 1000, 300, false);
	QuantizerSpec spec = {24, 6, QUANTIZER_OPQ, false, false};
	double plain = quality_of(&data, spec).rank;
	size_t bytes = spec.dims * sizeof(float);
	Quality quality;

	spec.kind = QUANTIZER_AOPQ;
	spec.query_metric = true;
	quality = quality_of(&data, spec);
	check(quality.finite && quality.rank < 1.05 * plain,
		  "a sample like the rows does no harm (%.1f, %.1f)", quality.rank,
		  plain);

	for (size_t q = 5; q < data.nsample; q++)
		memcpy(data.queries + q * spec.dims, data.queries + q % 5 * spec.dims,
			   bytes);
	check(quality_of(&data, spec).rank == plain,
		  "five queries, repeated, are ignored");

	for (size_t i = 0; i < data.nsample * spec.dims; i++)
		data.queries[i] = 5 + 0.001f * normal_at(1, i);
	check(quality_of(&data, spec).rank == plain,
		  "a sample at one point is ignored");
	free(data.rows);
}

/* Ways to spoil element i of vector v; rows come before queries. */
static float
spoil(int way, float value, size_t v, int i)
{
	switch (way)
	{
		case 0:
			return value * 1e14f;
		case 1:
			return value * 1e-12f;
		case 2:
			return value + 1000;
		case 3:
			return i < 3 ? 7 : value;
		default:
			return v % 400 == 3 && v < 1000 ? value * 1e14f : value;
	}
}

static void
check_awkward_rows(bool query_metric)
{
	const char *const ways[] = {"a huge scale", "a tiny scale", "an offset",
								"constant dimensions", "huge outliers"};
	QuantizerSpec spec = {16, 5, QUANTIZER_AOPQ, false, query_metric};
	Data data = make_data(spec.dims, 1000, 200, true);
	size_t elements = (data.nrows + data.nsample + PROBES) * spec.dims;
	double usual = quality_of(&data, spec).rank;

	for (int way = 0; way < 5; way++)
	{
		Data spoilt = make_data(spec.dims, data.nrows, data.nsample, true);
		Quality quality;

		for (size_t i = 0; i < elements; i++)
			spoilt.rows[i] =
				spoil(way, data.rows[i], i / spec.dims, i % spec.dims);
		quality = quality_of(&spoilt, spec);
		check(quality.finite && quality.rank < 1.3 * usual,
			  "query metric %s: ranks survive %s (%.1f, %.1f)",
			  query_metric ? "on" : "off", ways[way], quality.rank, usual);
		free(spoilt.rows);
	}

	for (size_t i = 0; i < data.nrows * spec.dims; i++)
		data.rows[i] = 3;
	for (int inner_product = 0; inner_product < 2; inner_product++)
	{
		Quality quality;

		spec.inner_product = inner_product;
		quality = quality_of(&data, spec);
		check(quality.finite && quality.error < 1e-4,
			  "identical rows get their distance (error %.2g)", quality.error);
	}
	free(data.rows);
}

static void
check_large_norms(void)
{
	Data data = make_data(16, 2000, 200, true);
	QuantizerSpec spec = {16, 4, QUANTIZER_AOPQ, true, true};
	Quality quality;

	for (size_t i = 0; i < data.nrows * spec.dims; i++)
		data.rows[i] *= i / spec.dims % 25 == 0 ? 100 : 1;
	quality = quality_of(&data, spec);
	check(quality.finite && quality.rank < 6,
		  "inner product resolves the few large rows (%.1f)", quality.rank);
	free(data.rows);
}

static void
check_shape(int dims, int chunks, QuantizerKind kind, size_t nsample,
			double error)
{
	Data data = make_data(dims, 256, nsample, false);
	Quality quality =
		quality_of(&data, (QuantizerSpec) {dims, chunks, kind, false, true});

	check(quality.finite && quality.error < error,
		  "%s, %d dimensions, %d chunks (error %.3f)", kind_names[kind], dims,
		  chunks, quality.error);
	free(data.rows);
}

/* Whatever passes as sound is used, for the sanitizers to watch. */
static void
check_damage(const Data *data, QuantizerSpec spec, const Trained *trained)
{
	uint8_t *bytes = (uint8_t *) trained->quantizer;
	uint8_t *code = allocate(quantizer_code_size(spec.chunks));
	int rejected = 0;

	for (size_t bit = 0; bit < 8 * 400; bit++)
	{
		bytes[bit / 8] ^= 1 << bit % 8;
		if (quantizer_is_sound(trained->quantizer, trained->size, spec.dims,
							   spec.chunks, false))
		{
			void *space = allocate(code_space(spec.dims, spec.chunks));

			quantizer_table(trained->quantizer, data->queries, space);
			quantizer_encode(trained->quantizer, data->rows, space, code);
			free(space);
		}
		else
			rejected++;
		bytes[bit / 8] ^= 1 << bit % 8;
	}
	check(rejected > 200, "damage to the layout is rejected (%d bits)",
		  rejected);
	check(!quantizer_is_sound(trained->quantizer, trained->size - 1, spec.dims,
							  spec.chunks, false) &&
			  !quantizer_is_sound(trained->quantizer, trained->size,
								  spec.dims + 1, spec.chunks, false) &&
			  !quantizer_is_sound(trained->quantizer, trained->size, spec.dims,
								  spec.chunks + 1, false) &&
			  !quantizer_is_sound(trained->quantizer, trained->size, spec.dims,
								  spec.chunks, true),
		  "so is a wrong size, shape or format");
	free(code);
}

static void
check_stored(void)
{
	Data data = make_data(12, 500, 200, true);
	QuantizerSpec spec = {12, 3, QUANTIZER_OPQ, false, true};
	Trained trained = train(&data, spec, 1);
	void *space = allocate(code_space(spec.dims, spec.chunks));
	uint8_t code[3 + CODE_KIND + 1] = {0};
	const uint8_t *codes[] = {code};
	const CodeTable *table;
	float stranger[12];
	float estimate;
	bool passed = true;

	for (size_t r = 0; r < data.nrows; r++)
	{
		quantizer_encode(trained.quantizer, data.rows + r * spec.dims, space,
						 code);
		passed &=
			memcmp(code, trained.codes + r * sizeof(code), sizeof(code)) == 0;
	}
	check(passed, "a stored quantizer encodes as its encoder did");

	for (int i = 0; i < spec.dims; i++)
		stranger[i] = 1e15f;
	quantizer_encode(trained.quantizer, stranger, space, code);
	table = quantizer_table(trained.quantizer, data.queries, space);
	code_table_score(table, codes, 1, &estimate);
	check(isfinite(estimate) &&
			  estimate > 100 * exact_distance(&spec, data.queries, data.rows),
		  "a row far from the training set seems far");

	passed = true;
	table = quantizer_table(trained.quantizer, stranger, space);
	for (int term = 0; term <= UINT16_MAX; term++)
	{
		code[0] = code[3] = code[5] = term & 0xFF;
		code[1] = code[4] = code[6] = term >> 8;
		code_table_score(table, codes, 1, &estimate);
		passed &= isfinite(estimate) != 0;
	}
	check(passed, "any code has a finite estimate, even for a far query");

	check_damage(&data, spec, &trained);
	release(&trained);
	free(space);
	free(data.rows);
}

static void
check_sizes(void)
{
	QuantizerSpec spec = {200, 50, QUANTIZER_AOPQ, false, true};
	Team team = team_measuring(1);
	bool passed = true;

	for (int dims = 1; dims <= 8192; dims++)
	{
		int chunks = quantizer_default_chunks(dims);

		passed &= chunks <= dims && chunks >= (dims < 16 ? dims : 16);
	}
	check(passed, "the default chunks are in range");

	quantizer_measure(&team, &spec, 1024, 0);
	check(team.peak < 2 << 20, "a small set needs little memory (%zu)",
		  team.peak);

	spec.dims = 8192;
	spec.chunks = quantizer_default_chunks(spec.dims);
	team = team_measuring(2);
	quantizer_measure(&team, &spec, quantizer_useful_rows(&spec),
					  quantizer_useful_queries(&spec));
	check(team.peak < 64 << 20, "the widest needs tens of megabytes (%zu)",
		  team.peak);
}

int
main(void)
{
	const char *failure = quantizer_load_blas();

	if (!check(failure == NULL, "OpenBLAS loads%s%s", failure ? ": " : "",
			   failure ? failure : ""))
		return check_done();
	kernels_select();

	check_parts(false);
	check_parts(true);
	check_dropped_noise();
	check_teams(21, 4, QUANTIZER_APQ, false);
	check_teams(22, 4, QUANTIZER_AOPQ, true);
	check_teams(301, 9, QUANTIZER_OPQ, false);
	check_poor_samples();
	check_awkward_rows(false);
	check_awkward_rows(true);
	check_large_norms();
	check_shape(1, 1, QUANTIZER_AOPQ, 120, 0.01);
	check_shape(7, 7, QUANTIZER_APQ, 120, 0.01);
	check_shape(40, 1, QUANTIZER_AOPQ, 120, 0.1);
	check_shape(1801, 30, QUANTIZER_OPQ, 120, 0.1);
	check_stored();
	check_sizes();
	return check_done();
}
