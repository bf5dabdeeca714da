/*
 * training_plan.c
 *	  When the quantizer is trained, and on how much.
 */
#include "postgres.h"

#include "maintain/training_plan.h"
#include "quantize/blas.h"

/* The least that the quantizer accepts. */
#define FEWEST_ROWS 256

/* Raises an error if the library is missing; false means out of memory. */
bool
training_load_blas(Relation index)
{
	const char *problem;

	if (!blas_has_room_to_load())
		return false;
	problem = quantizer_load_blas();
	if (problem != NULL)
		ereport(ERROR, errcode(ERRCODE_UNDEFINED_FILE),
				errmsg("could not load OpenBLAS to train index \"%s\"",
					   RelationGetRelationName(index)),
				errdetail_internal("%s", problem),
				errhint("Install OpenBLAS on the server; Debian's package is "
						"libopenblas0-pthread."));
	return true;
}

/* Call this in each process, before it trains. */
void
training_require_blas(Relation index)
{
	if (!training_load_blas(index) || !blas_reserve_buffer())
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"),
				errdetail("OpenBLAS needs up to %d MB to train index \"%s\".",
						  BLAS_CODE_MEGABYTES + 2 * BLAS_BUFFER_MEGABYTES,
						  RelationGetRelationName(index)),
				errhint("Raise the server's limit on address space, or the "
						"system's on committed memory."));
}

/* The caller fills the set's rows, and its queries through *queries. */
TrainingSet
training_alloc(Team *team, const TrainingPlan *plan, float **queries)
{
	Size vector_size = plan->spec.dims * sizeof(float);
	TrainingSet set = {.nrows = plan->rows, .nqueries = plan->queries};

	set.rows = team_alloc(team, plan->rows, vector_size);
	set.queries = *queries = team_alloc(team, plan->queries, vector_size);
	return set;
}

/* Allocates on a measuring team as training would. */
void
training_measure(Team *team, const TrainingPlan *plan)
{
	float *queries;

	(void) training_alloc(team, plan, &queries);
	quantizer_measure(team, &plan->spec, plan->rows, plan->queries);
}

/* The largest useful plan that one process can run, or else the smallest. */
TrainingPlan
training_plan(const Shape *shape, uint64 rows, uint32 queries, Size budget)
{
	TrainingPlan plan = {
		.spec = {.dims = shape->width,
				 .chunks = shape->chunks,
				 .kind = shape->quantizer,
				 .inner_product = shape->metric == METRIC_INNER_PRODUCT,
				 .query_metric = shape->query_metric}};

	plan.rows = Min(rows, quantizer_useful_rows(&plan.spec));
	plan.queries = Min(queries, quantizer_useful_queries(&plan.spec));
	for (;;)
	{
		Team team = team_measuring(1);

		training_measure(&team, &plan);
		if (team.peak <= budget || plan.rows <= FEWEST_ROWS)
			return plan;
		plan.rows = Max(plan.rows / 8 * 7, FEWEST_ROWS);
		plan.queries = Min(plan.queries, plan.rows);
	}
}
