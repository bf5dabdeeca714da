/*
 * relevance.c
 *	  The sample queries that are relevant to a row: the paper's Q_x.
 *
 * A query is relevant if the row is among its T nearest, and most so if among
 * its T' nearest.  Both sets are taken as balls, whose radii the training rows
 * give, so that any row can be placed without a search.  Distances here are
 * from 8-bit vectors: quick, and the same however rows are batched.
 */
#include <math.h>
#include <string.h>

#include "quantize/stages.h"

/* T gives the average row this many times phi queries to choose from. */
#define CHOICE 3

/* Rows that the radii are estimated on. */
#define RADIUS_ROWS 4096

/* How finely the queries in H_T are ordered.  Grade 0 is H_T'. */
#define GRADES 256

/* With fewer queries than this, a row's loss would fit their accidents. */
#define MIN_RELEVANT 16

/* Rounded rows, and room to measure one query against them. */
typedef struct RadiusRows
{
	size_t count;
	int8_t *coarse;
	float *scales;
	uint32_t *ids;
	int32_t *products;
	float *distances;
} RadiusRows;

/* Allocates all but the slopes, for as long as the encoder lives. */
void
relevance_allocate(Team *team, Relevance *relevance, size_t count, int dims)
{
	relevance->coarse = team_alloc(team, count, dims);
	relevance->scales = team_alloc(team, count, sizeof(float));
	relevance->near_radii = team_alloc(team, count, sizeof(float));
	relevance->steps = team_alloc(team, count, sizeof(float));
	relevance->ids = team_alloc(team, count, sizeof(uint32_t));
	relevance->products = team_alloc_own(team, count, sizeof(int32_t));
	relevance->grades = team_alloc_own(team, count, sizeof(float));
	relevance->found = team_alloc_own(team, count, sizeof(uint32_t));
	relevance->row = team_alloc_own(team, dims, 1);
}

/* Returns the scale that restores the vector. */
static float
round_to_int8(const float *vector, int n, int8_t *out)
{
	float greatest = 1e-30f;
	float factor;

	for (int i = 0; i < n; i++)
		greatest = fabsf(vector[i]) > greatest ? fabsf(vector[i]) : greatest;
	factor = 127 / greatest;
	for (int i = 0; i < n; i++)
		out[i] = (int8_t) (vector[i] * factor + copysignf(0.5f, vector[i]));
	return greatest / 127;
}

static void
measure_radii(const Training *training, const RadiusRows *rows, size_t query)
{
	const Relevance *relevance = &training->encoder->relevance;
	int n = training->model->head->components;
	int8_t *coarse = relevance->coarse + query * n;
	float scale = round_to_int8(training_query(training, query), n, coarse);
	size_t far_rank = rows->count * CHOICE * MAX_RELEVANT / relevance->count;
	size_t near_rank =
		rows->count * TRUE_NEIGHBORS / (training->table_rows + 1);
	float far;
	float near;

	kernels.dot_int8_many(coarse, rows->coarse, n, rows->ids, rows->count, n,
						  rows->products);
	for (size_t r = 0; r < rows->count; r++)
		rows->distances[r] = training->parts[r].norm +
							 training->parts[r].linear +
							 scale * rows->scales[r] * rows->products[r];

	/* T' must stay a small part of T, even in a small table. */
	far_rank = at_most(far_rank, rows->count * 9 / 10);
	near_rank = at_most(near_rank, far_rank / GRADES);
	far = select_value(rows->distances, rows->count, far_rank);
	near = select_value(rows->distances, far_rank, near_rank);

	relevance->ids[query] = query;
	relevance->scales[query] = scale;
	relevance->near_radii[query] = near;
	relevance->steps[query] = (GRADES - 1) / fmaxf(far - near, 1e-30f);
}

/* Sets the encoder's Relevance from the queries that are not held out. */
void
relevance_fit(Training *training)
{
	Team *team = training->team;
	size_t mark = team->used;
	RadiusRows rows = {.count = at_most(training->nscored, RADIUS_ROWS)};
	Relevance *relevance = &training->encoder->relevance;
	int n;

	rows.coarse = team_alloc(team, rows.count, training->spec.dims);
	rows.scales = team_alloc(team, rows.count, sizeof(float));
	rows.ids = team_alloc(team, rows.count, sizeof(uint32_t));
	rows.products = team_alloc_own(team, rows.count, sizeof(int32_t));
	rows.distances = team_alloc_own(team, rows.count, sizeof(float));
	if (is_measuring(training))
	{
		team->used = mark;
		return;
	}

	n = training->model->head->components;
	relevance->count = training->nqueries - training->nheld;
	relevance->slopes = training->queries;
	team_foreach (team, range, rows.count, 256)
	{
		for (size_t r = range.begin; r < range.end; r++)
		{
			rows.ids[r] = r;
			rows.scales[r] = round_to_int8(training_row(training, r), n,
										   rows.coarse + r * n);
		}
	}
	team_foreach (team, range, relevance->count, 8)
	{
		for (size_t q = range.begin; q < range.end; q++)
			measure_radii(training, &rows, q);
	}
	team->used = mark;
}

/* Lists query * GRADES + grade for each query that has the row in its H_T. */
static size_t
grade_queries(const Relevance *relevance, int n, const float *components,
			  RowParts parts)
{
	float scale = round_to_int8(components, n, relevance->row);
	float exact = parts.norm + parts.linear;
	size_t count = relevance->count;
	int32_t *products = relevance->products;
	float *restrict grades = relevance->grades;
	size_t found = 0;

	kernels.dot_int8_many(relevance->row, relevance->coarse, n, relevance->ids,
						  count, n, products);

	/* The first loop vectorizes; the second has no branch to mispredict. */
	for (size_t q = 0; q < count; q++)
	{
		float distance = exact + scale * relevance->scales[q] * products[q];
		float grade =
			1 + (distance - relevance->near_radii[q]) * relevance->steps[q];

		grade = grade < GRADES ? grade : GRADES;
		grades[q] = grade > 0 ? grade : 0;
	}
	for (size_t q = 0; q < count; q++)
	{
		int grade = (int) grades[q];

		relevance->found[found] = q * GRADES + grade;
		found += grade < GRADES;
	}
	return found;
}

/*
 * Where there are more than phi, keeps the queries that rank the row best.
 * The set is empty if there are too few.
 */
void
relevance_find(const Encoder *encoder, const float *components, RowParts parts,
			   RelevantSet *set)
{
	const Relevance *relevance = &encoder->relevance;
	const Quantizer *head = encoder->model.head;
	size_t found =
		grade_queries(relevance, head->components, components, parts);
	uint32_t next[GRADES + 1] = {0};
	uint32_t sorted[MAX_RELEVANT + 1];

	set->count = 0;
	if (found < MIN_RELEVANT)
		return;

	/* A counting sort, whose overflow all lands in one spare slot. */
	for (size_t i = 0; i < found; i++)
		next[relevance->found[i] % GRADES + 1]++;
	set->count = at_most(found, MAX_RELEVANT);

	for (int grade = 1; grade < GRADES; grade++)
		next[grade] += next[grade - 1];
	for (size_t i = 0; i < found; i++)
	{
		uint32_t entry = relevance->found[i];

		sorted[at_most(next[entry % GRADES]++, MAX_RELEVANT)] =
			entry / GRADES * head->dims;
	}
	memcpy(set->offsets, sorted, set->count * sizeof(uint32_t));
}
