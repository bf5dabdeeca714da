/*
 * normalize.c
 *	  The first stage of training: where the rows and the queries lie, and at
 *	  what scale.  A few wild vectors must move neither.
 */
#include <math.h>
#include <string.h>

#include "quantize/stages.h"
#include "team/random.h"

/* How many vectors give the median, and how many the radius and the mean. */
#define MEDIAN_VECTORS 63
#define MEAN_VECTORS 4096

/* In radii: the farthest a vector pulls on a mean, and a row on the pivots. */
#define MEAN_REACH 4
#define PIVOT_REACH 128

/* Queries that spread less than this, in radii, are as good as one query. */
#define MIN_QUERY_SPREAD 0.05

/* Keeps the reciprocal of the unit finite. */
#define MIN_UNIT 1e-36

typedef struct Survey
{
	double *sums;	  /* [dims] */
	float *distances; /* [MEAN_VECTORS] */
	float *sorted;	  /* [MEAN_VECTORS] */
	uint64_t *hashes; /* [nqueries] */
} Survey;

/* The value that sorting would put at "rank".  Reorders the values. */
float
select_value(float *values, size_t count, size_t rank)
{
	ptrdiff_t low = 0;
	ptrdiff_t high = (ptrdiff_t) count - 1;

	while (low < high)
	{
		float split = values[rank];
		ptrdiff_t i = low;
		ptrdiff_t j = high;

		while (i <= j)
		{
			float moved;

			while (values[i] < split)
				i++;
			while (values[j] > split)
				j--;
			if (i > j)
				break;
			moved = values[i];
			values[i++] = values[j];
			values[j--] = moved;
		}
		if (j < (ptrdiff_t) rank)
			low = i;
		if (i > (ptrdiff_t) rank)
			high = j;
	}
	return values[rank];
}

/* Shortens a vector to "limit" if it is longer. */
void
clip_norm(float *vector, int n, float limit)
{
	float norm = sqrtf(kernels.dot[ELEMENT_FLOAT32](vector, vector, n));

	if (norm > limit)
		kernels.widen[ELEMENT_FLOAT32](vector, limit / norm, vector, n);
}

/* In double precision, because the scale is not known yet. */
static float
distance_between(const float *a, const float *b, int n)
{
	double sum = 0;

	for (int i = 0; i < n; i++)
		sum += (double) (a[i] - b[i]) * (a[i] - b[i]);
	return sqrt(sum);
}

/*
 * Finds a robust mean.  Returns the radius that holds 99 in 100 vectors, or
 * all of them if that would be zero.
 */
static float
locate(Training *training, const Survey *survey, const float *vectors,
	   size_t count, float *centre)
{
	int dims = training->spec.dims;
	size_t few = at_most(count, MEDIAN_VECTORS);
	float radius;

	count = at_most(count, MEAN_VECTORS);
	for (int i = 0; i < dims; i++)
	{
		for (size_t v = 0; v < few; v++)
			survey->sorted[v] = vectors[v * dims + i];
		centre[i] = select_value(survey->sorted, few, few / 2);
		survey->sums[i] = 0;
	}

	for (size_t v = 0; v < count; v++)
	{
		team_poll(training->team);
		survey->sorted[v] = survey->distances[v] =
			distance_between(vectors + v * dims, centre, dims);
	}
	radius = select_value(survey->sorted, count, count * 99 / 100);
	if (radius == 0)
		radius = select_value(survey->sorted, count, count - 1);

	for (size_t v = 0; v < count; v++)
	{
		double reach = MEAN_REACH * radius;
		double weight =
			survey->distances[v] > reach ? reach / survey->distances[v] : 1;

		team_poll(training->team);
		for (int i = 0; i < dims; i++)
			survey->sums[i] += weight * (vectors[v * dims + i] - centre[i]);
	}
	for (int i = 0; i < dims; i++)
		centre[i] += survey->sums[i] / count;
	return radius;
}

static uint64_t
hash_vector(const float *vector, int n)
{
	uint64_t hash = 0;

	for (int i = 0; i < n; i++)
	{
		uint32_t bits;

		memcpy(&bits, &vector[i], sizeof(bits));
		hash = random_at(hash, bits);
	}
	return hash;
}

/*
 * Copies the distinct queries, normalized, and sets the mean query.  A repeat
 * would make a sample look larger than it is, and leak into the held-out part.
 * Returns how many there are, or 0 if the sample is of no use.
 */
static size_t
take_queries(Training *training, const Survey *survey, const float *queries)
{
	Model *model = training->model;
	int dims = training->spec.dims;
	size_t count = 0;
	float yardstick = NORMAL_RADIUS;
	float spread;

	for (size_t q = 0; q < training->nqueries; q++, queries += dims)
	{
		float *copy = training_query(training, count);
		size_t first = 0;

		team_poll(training->team);
		survey->hashes[count] = hash_vector(queries, dims);
		while (survey->hashes[first] != survey->hashes[count])
			first++;
		if (first < count)
			continue;
		if (training->spec.inner_product)
			memcpy(copy, queries, dims * sizeof(float));
		else
			model_normalize(model, queries, copy);
		count++;
	}
	if (count < MIN_QUERIES)
		return 0;

	spread =
		locate(training, survey, training->queries, count, model->mean_query);
	if (training->spec.inner_product)
		yardstick = sqrtf(kernels.dot[ELEMENT_FLOAT32](
			model->mean_query, model->mean_query, dims));
	return spread > MIN_QUERY_SPREAD * yardstick ? count : 0;
}

/* The leader's part.  Returns the number of queries to use. */
static size_t
survey_all(Training *training, const Survey *survey, const float *queries)
{
	Model *model = training->model;
	Quantizer *head = model->head;
	float radius = locate(training, survey, training->rows, training->nrows,
						  model->centre);
	size_t nqueries;
	float offset;

	head->unit = fmax(radius / NORMAL_RADIUS, MIN_UNIT);
	nqueries = take_queries(training, survey, queries);
	if (nqueries == 0 || !training->spec.query_metric)
	{
		memset(model->mean_query, 0, head->dims * sizeof(float));
		return nqueries;
	}

	/* About the largest term that an ordinary row has. */
	offset = sqrtf(kernels.dot[ELEMENT_FLOAT32](
		model->mean_query, model->mean_query, head->dims));
	head->term_unit =
		NORMAL_RADIUS *
		(head->inner_product ? offset : NORMAL_RADIUS + 2 * offset);
	head->term_unit = fmax(head->term_unit, NORMAL_RADIUS);
	return nqueries;
}

/*
 * Sets the centre, the units and the mean query, and normalizes the rows and
 * the queries.  May lower "nqueries", to 0 or to no less than MIN_QUERIES.
 */
void
normalize_fit(Training *training, const float *queries)
{
	Team *team = training->team;
	size_t mark = team->used;
	size_t *nqueries = team_alloc(team, 1, sizeof(size_t));
	Survey survey;

	survey.sums = team_alloc(team, training->spec.dims, sizeof(double));
	survey.distances = team_alloc(team, MEAN_VECTORS, sizeof(float));
	survey.sorted = team_alloc(team, MEAN_VECTORS, sizeof(float));
	survey.hashes = team_alloc(team, training->nqueries, sizeof(uint64_t));
	if (!is_measuring(training))
	{
		if (team->rank == 0)
			*nqueries = survey_all(training, &survey, queries);
		team_barrier(team);
		training->nqueries = *nqueries;

		team_foreach (team, range, training->nrows, 256)
		{
			for (size_t r = range.begin; r < range.end; r++)
			{
				float *row = training_row(training, r);

				model_normalize(training->model, row, row);
				clip_norm(row, training->spec.dims,
						  PIVOT_REACH * NORMAL_RADIUS);
			}
		}
	}
	team->used = mark;
}
