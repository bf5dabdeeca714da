/*
 * holdout.c
 *	  Queries that APQ does not train on, and what their true neighbors tell.
 */
#include <math.h>

#include "graph/top_k.h"
#include "quantize/stages.h"

/* Queries that share one pass over the rows, and codes scored in one call. */
#define QUERY_BATCH 8
#define CODE_BATCH 64

static const float *
held_query(const Training *training, size_t held)
{
	return training_query(training,
						  training->nqueries - training->nheld + held);
}

/* Fills "truth".  Rows and queries must be normalized, not yet projected. */
void
holdout_find_truth(Training *training)
{
	int dims = training->spec.dims;

	team_foreach (training->team, range, training->nheld, QUERY_BATCH)
	{
		uint64_t nearest[QUERY_BATCH][TRUE_NEIGHBORS];

		for (int i = 0; i < QUERY_BATCH; i++)
			top_k_reset(nearest[i], TRUE_NEIGHBORS);
		for (size_t r = 0; r < training->nscored; r++)
		{
			const float *row = training_row(training, r);

			for (size_t q = range.begin; q < range.end; q++)
			{
				const float *query = held_query(training, q);
				float distance =
					training->spec.inner_product
						? -kernels.dot[ELEMENT_FLOAT32](query, row, dims)
						: kernels.l2[ELEMENT_FLOAT32](query, row, 1, dims);

				(void) top_k_offer(nearest[q - range.begin], TRUE_NEIGHBORS,
								   (Neighbor) {distance, r});
			}
		}
		for (size_t q = range.begin; q < range.end; q++)
			(void) top_k_finish(nearest[q - range.begin], TRUE_NEIGHBORS,
								training->truth + q * TRUE_NEIGHBORS);
	}
}

/*
 * How far the queries that find a row follow it: the slope of q - m against x
 * over true neighbors.  It nears 1 for queries that lie among the rows.
 */
float
holdout_affinity(const Training *training)
{
	int dims = training->spec.dims;
	size_t pairs = training->nheld * TRUE_NEIGHBORS;
	double sum = 0;
	double weight = 0;

	for (size_t pair = 0; pair < pairs; pair++)
	{
		const float *query = held_query(training, pair / TRUE_NEIGHBORS);
		const float *row = training_row(training, training->truth[pair]);
		RowParts parts = model_row_parts(training->model, row);

		if (parts.norm > 4 * NORMAL_RADIUS * NORMAL_RADIUS)
			continue;
		sum +=
			kernels.dot[ELEMENT_FLOAT32](query, row, dims) + parts.linear / 2;
		weight += parts.norm;
	}
	return weight > 0 ? fmin(fmax(sum / weight, 0), 1) : 1;
}

/* Grows as the logarithm of the list that a scan needs for each neighbor. */
static float
penalty_of(const Training *training, const CodeTable *table,
		   const uint8_t *codes, const uint32_t *truth)
{
	size_t code_size = quantizer_code_size(training->spec.chunks);
	const uint8_t *batch[CODE_BATCH];
	float estimates[CODE_BATCH];
	float targets[TRUE_NEIGHBORS];
	int ranks[TRUE_NEIGHBORS] = {0};
	float penalty = 0;

	for (int t = 0; t < TRUE_NEIGHBORS; t++)
		batch[t] = codes + truth[t] * code_size;
	code_table_score(table, batch, TRUE_NEIGHBORS, targets);

	for (size_t first = 0; first < training->nscored; first += CODE_BATCH)
	{
		int count = at_most(training->nscored - first, CODE_BATCH);

		for (int j = 0; j < count; j++)
			batch[j] = codes + (first + j) * code_size;
		code_table_score(table, batch, count, estimates);
		for (int t = 0; t < TRUE_NEIGHBORS; t++)
		{
			for (int j = 0; j < count; j++)
				ranks[t] += estimates[j] <= targets[t];
		}
	}
	for (int t = 0; t < TRUE_NEIGHBORS; t++)
		penalty += logf(ranks[t] + TRUE_NEIGHBORS);
	return penalty / TRUE_NEIGHBORS;
}

/* Sets a penalty for each held-out query, given the scored rows' codes. */
void
holdout_score(Training *training, const uint8_t *codes, float *penalties)
{
	CodeTable *table = training->encoder->scratch.table;

	team_foreach (training->team, range, training->nheld, 1)
	{
		size_t q = range.begin;

		code_table_fill(training->model, held_query(training, q), table);
		penalties[q] = penalty_of(training, table, codes,
								  training->truth + q * TRUE_NEIGHBORS);
	}
}
