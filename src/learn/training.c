/*
 * training.c
 *	  Training the quantizer, on as much as the memory allows.
 */
#include "postgres.h"

#include "learn/training.h"
#include "quantize/blas.h"

/* The least that the quantizer accepts. */
#define FEWEST_ROWS 256

/*
 * Shared memory holds the quantizer's matrices, and every query reads one.  So
 * their elements are limited, beyond a whole matrix for 256 dimensions.
 */
#define FREE_ELEMENTS 65536
#define ELEMENTS_PER_ROW 64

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

static void
require_blas(Relation index)
{
	if (!training_load_blas(index) || !blas_reserve_buffer())
		ereport(ERROR, errcode(ERRCODE_OUT_OF_MEMORY), errmsg("out of memory"),
				errdetail("OpenBLAS needs up to %d MB to train index \"%s\".",
						  BLAS_CODE_MEGABYTES + 2 * BLAS_BUFFER_MEGABYTES,
						  RelationGetRelationName(index)),
				errhint("Raise the server's limit on address space, or the "
						"system's on committed memory."));
}

static float *
load_vectors(Team *team, const VectorSource *source, uint32 count)
{
	float *vectors = team_alloc(team, count, source->width * sizeof(float));

	team_foreach (team, range, count, 64)
		for (Size i = range.begin; i < range.end; i++)
			source->read(source, i, vectors + i * source->width);
	return vectors;
}

/*
 * Called by every member.  The sources have at least as many vectors as the
 * plan, and "rows" are a sample of "table_rows".  The encoder stays allocated
 * in the team's memory, and so does the array of rows, for any other use.
 */
Encoder *
training_run(Team *team, Relation index, const TrainingPlan *plan,
			 const VectorSource *rows, uint64 table_rows,
			 const VectorSource *queries, float **spent_rows)
{
	TrainingSet set = {.nrows = plan->rows,
					   .nqueries = plan->queries,
					   .table_rows = table_rows};

	require_blas(index);
	set.rows = *spent_rows = load_vectors(team, rows, plan->rows);
	set.queries = load_vectors(team, queries, plan->queries);
	return quantizer_train(team, &plan->spec, &set);
}

/* Allocates on a measuring team as training_run() would. */
void
training_measure(Team *team, const TrainingPlan *plan)
{
	(void) team_alloc(team, plan->rows, plan->spec.dims * sizeof(float));
	(void) team_alloc(team, plan->queries, plan->spec.dims * sizeof(float));
	quantizer_measure(team, &plan->spec, plan->rows, plan->queries);
}

static QuantizerSpec
spec_of(const Shape *shape)
{
	return (QuantizerSpec) {.dims = shape->width,
							.chunks = shape->chunks,
							.kind = shape->quantizer,
							.inner_product =
								metric_ops(shape->metric)->inner_product,
							.query_metric = shape->query_metric};
}

bool
training_uses_queries(const Shape *shape)
{
	QuantizerSpec spec = spec_of(shape);

	return quantizer_useful_queries(&spec) > 0;
}

/* The largest useful plan that one process can run, or else the smallest. */
TrainingPlan
training_plan(const Shape *shape, uint64 rows, uint32 queries, Size budget)
{
	TrainingPlan plan = {.spec = spec_of(shape)};

	plan.spec.matrix_limit = FREE_ELEMENTS + ELEMENTS_PER_ROW * rows;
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
