/*
 * report.c
 *	  ooddiskann_ood_report(): are queries out of a column's distribution?
 *
 * Some of the sampled rows are set aside and measured exactly as the queries
 * are, against the rest.  The two then differ only if their distributions do,
 * however few the rows and whatever folding and the ridge have done.
 */
#include "postgres.h"

#include <math.h>

#include "catalog/pg_class.h"
#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "utils/array.h"
#include "utils/float.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "graph/top_k.h"
#include "inspect/open_index.h"
#include "inspect/result.h"
#include "search/effort.h"

#define MIN_ROWS 50
#define MAX_ROWS 8000
#define MAX_PROBES 500
#define SAMPLE_BYTES ((Size) 64 * 1024 * 1024)

/* Wider vectors are folded, as are those with too few rows a dimension. */
#define MAX_FOLDED_WIDTH 512
#define ROWS_PER_DIMENSION 4

/* This share of the mean variance keeps a singular covariance invertible. */
#define RIDGE 1e-6

/* Queries whose median is this many times the rows' are another population. */
#define TELLING_RATIO 1.25

/* The rows' distribution, in the coordinates of "frame". */
typedef struct Population
{
	Frame frame;
	int width;
	const float *rows;
	uint32 count;
	double *mean;
	double *factor; /* lower triangle of the covariance's Cholesky factor */
} Population;

typedef struct Percentiles
{
	double p10;
	double p50;
	double p90;
} Percentiles;

typedef struct Diagnostics
{
	Percentiles mahalanobis;
	Percentiles radius;
} Diagnostics;

static double
estimated_rows(Oid relation)
{
	HeapTuple tuple = SearchSysCache1(RELOID, ObjectIdGetDatum(relation));
	double rows = 0;

	if (HeapTupleIsValid(tuple))
	{
		rows = ((Form_pg_class) GETSTRUCT(tuple))->reltuples;
		ReleaseSysCache(tuple);
	}
	return rows;
}

/* Reads only some pages of a large table, unless they yield too little. */
static Sample
read_rows(Oid relation, const char *column)
{
	double share = 8.0 * MAX_ROWS / Max(estimated_rows(relation), 1);
	SampleSource source = {.relation = relation,
						   .column = column,
						   .share = share < 1 ? share : 0,
						   .max_bytes = SAMPLE_BYTES};
	Sample rows = sample_read(&source, MAX_ROWS);

	if (source.share > 0 && rows.rows < MAX_ROWS / 4)
	{
		source.share = 0;
		rows = sample_read(&source, MAX_ROWS);
	}
	return rows;
}

static void
place(const Frame *frame, Sample *sample)
{
	for (Size i = 0; i < sample->count; i++)
		(void) frame_place(frame, sample->vectors + i * sample->dims,
						   sample->vectors + i * sample->dims);
}

/* Leaves the covariance in the lower triangle of "factor". */
static void
find_moments(Population *population)
{
	Size width = population->width;
	double *mean = population->mean = palloc0(width * sizeof(double));
	double *offset = palloc(width * sizeof(double));

	population->factor = palloc0(width * width * sizeof(double));
	for (Size row = 0; row < population->count; row++)
		for (Size i = 0; i < width; i++)
			mean[i] +=
				(double) population->rows[row * width + i] / population->count;

	for (Size row = 0; row < population->count; row++)
	{
		CHECK_FOR_INTERRUPTS();
		for (Size i = 0; i < width; i++)
			offset[i] = population->rows[row * width + i] - mean[i];
		for (Size i = 0; i < width; i++)
		{
			double *line = population->factor + i * width;
			double weight = offset[i] / population->count;

			for (Size j = 0; j <= i; j++)
				line[j] += weight * offset[j];
		}
	}
}

/* Replaces the first "count" values with the factor's inverse times them. */
static double
whiten(const Population *population, double *values, int count)
{
	double squares = 0;

	CHECK_FOR_INTERRUPTS();
	for (int i = 0; i < count; i++)
	{
		const double *line = population->factor + (Size) i * population->width;
		double rest = values[i];

		for (int j = 0; j < i; j++)
			rest -= line[j] * values[j];
		values[i] = rest / line[i];
		squares += values[i] * values[i];
	}
	return squares;
}

/* Cholesky, a line at a time.  The frame's unit makes a typical spread 1. */
static void
factorize(Population *population)
{
	Size width = population->width;
	double ridge = RIDGE * RIDGE;

	for (Size i = 0; i < width; i++)
		ridge += RIDGE * population->factor[i * width + i] / (double) width;
	for (Size i = 0; i < width; i++)
	{
		double *line = population->factor + i * width;
		double explained = whiten(population, line, (int) i);

		line[i] = sqrt(Max(line[i] - explained, 0) + ridge);
	}
}

static double
mahalanobis(const Population *population, const float *probe)
{
	double offset[MAX_FOLDED_WIDTH];

	for (int i = 0; i < population->width; i++)
		offset[i] = probe[i] - population->mean[i];
	return sqrt(whiten(population, offset, population->width));
}

/* The distance to the tenth nearest row. */
static double
radius(const Population *population, const float *probe)
{
	uint64 nearest[RECALL_ROWS];

	top_k_reset(nearest, RECALL_ROWS);
	for (Size row = 0; row < population->count; row++)
	{
		float score = kernels.l2[ELEMENT_FLOAT32](
			probe, population->rows + row * population->width, 1,
			population->width);

		(void) top_k_offer(nearest, RECALL_ROWS, (Neighbor) {score, row});
	}
	return sqrtf(top_k_reach(nearest)) * population->frame.unit;
}

static int
compare_doubles(const void *a, const void *b)
{
	return float8_cmp_internal(*(const double *) a, *(const double *) b);
}

static Percentiles
percentiles(double *values, Size count)
{
	qsort(values, count, sizeof(double), compare_doubles);
	return (Percentiles) {values[count / 10], values[count / 2],
						  values[count * 9 / 10]};
}

static Diagnostics
diagnose(const Population *population, const float *probes, Size count)
{
	double distances[MAX_PROBES];
	double radii[MAX_PROBES];

	for (Size i = 0; i < count; i++)
	{
		distances[i] = mahalanobis(population, probes + i * population->width);
		radii[i] = radius(population, probes + i * population->width);
	}
	return (Diagnostics) {percentiles(distances, count),
						  percentiles(radii, count)};
}

/* Both samples are overwritten. */
static void
compare_samples(Sample *rows, Sample *queries, Diagnostics *of_rows,
				Diagnostics *of_queries)
{
	uint32 aside = Min(rows->count / 4, MAX_PROBES);
	uint32 rest = rows->count - aside;
	int width = Min(Min(rows->dims, MAX_FOLDED_WIDTH),
					(int) rest / ROWS_PER_DIMENSION);
	Meta meta = {
		.shape = {.dims = rows->dims, .width = width, .metric = METRIC_L2}};
	float *centre = palloc(width * sizeof(float));
	Population population = {.width = width,
							 .rows = rows->vectors + (Size) aside * width,
							 .count = rest};

	sample_project(rows, &meta.shape);
	sample_project(queries, &meta.shape);
	meta.frame_exponent =
		frame_choose(width, population.rows, Min(rest, MAX_PROBES), centre);
	population.frame = frame_make(&meta, centre);
	place(&population.frame, rows);
	place(&population.frame, queries);

	find_moments(&population);
	factorize(&population);
	*of_rows = diagnose(&population, rows->vectors, aside);
	*of_queries = diagnose(&population, queries->vectors, queries->count);
}

static bool
stands_out(const Percentiles *queries, const Percentiles *rows)
{
	return queries->p50 > rows->p90 &&
		   queries->p50 > TELLING_RATIO * rows->p50;
}

static void
put_percentiles(Row *row, const Percentiles *of)
{
	Datum values[] = {Float8GetDatum(of->p10), Float8GetDatum(of->p50),
					  Float8GetDatum(of->p90)};

	row_put(row, PointerGetDatum(construct_array(
					 values, lengthof(values), FLOAT8OID, sizeof(float8),
					 FLOAT8PASSBYVAL, TYPALIGN_DOUBLE)));
}

static void
put_verdict(Row *row, const Diagnostics *rows, const Diagnostics *queries)
{
	bool pays = stands_out(&queries->mahalanobis, &rows->mahalanobis) ||
				stands_out(&queries->radius, &rows->radius);

	row_put(row, BoolGetDatum(pays));
	row_put_text(
		row,
		psprintf(
			"The queries %s: their median Mahalanobis distance is %.3g "
			"against the rows' %.3g, and their median radius %.3g against "
			"%.3g.",
			pays ? "are out of distribution, so a query sample would pay"
				 : "look like the rows, so a query sample would do little "
				   "for speed",
			queries->mahalanobis.p50, rows->mahalanobis.p50,
			queries->radius.p50, rows->radius.p50));
}

PG_FUNCTION_INFO_V1(ooddiskann_ood_report);

Datum
ooddiskann_ood_report(PG_FUNCTION_ARGS)
{
	Oid table = PG_GETARG_OID(0);
	const char *column = NameStr(*PG_GETARG_NAME(1));
	Sample rows = read_rows(table, column);
	Sample queries;
	Diagnostics of_rows;
	Diagnostics of_queries;
	Row row = {0};

	if (rows.count < MIN_ROWS)
		ereport(
			ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
			errmsg("column \"%s\" of relation \"%s\" holds too few vectors "
				   "for a report",
				   column, get_rel_name(table)),
			errdetail("It holds %u.", rows.count),
			errhint("Load at least %d first.", MIN_ROWS));
	queries = read_queries(PG_GETARG_OID(2), column, rows.dims, KEEP_REPEATS,
						   MAX_PROBES);
	compare_samples(&rows, &queries, &of_rows, &of_queries);

	row_put(&row, Int32GetDatum(rows.count));
	row_put(&row, Int32GetDatum(queries.count));
	put_percentiles(&row, &of_rows.mahalanobis);
	put_percentiles(&row, &of_queries.mahalanobis);
	put_percentiles(&row, &of_rows.radius);
	put_percentiles(&row, &of_queries.radius);
	put_verdict(&row, &of_rows, &of_queries);
	pfree(rows.vectors);
	pfree(queries.vectors);
	return row_finish(fcinfo, &row);
}
