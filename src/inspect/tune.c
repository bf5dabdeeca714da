/*
 * tune.c
 *	  ooddiskann_tune(): calibrating an index on a table of queries.
 */
#include "postgres.h"

#include "funcapi.h"
#include "miscadmin.h"
#include "portability/instr_time.h"
#include "utils/lsyscache.h"
#include "utils/memutils.h"

#include "backend/local_team.h"
#include "catalog/options.h"
#include "inspect/open_index.h"
#include "inspect/result.h"
#include "learn/calibrate.h"
#include "search/search.h"
#include "update/linker.h"

#define MAX_QUERIES 1000
#define TIMED_QUERIES MIN_CALIBRATION_QUERIES

/* Sums over the timed queries, for each step of effort. */
typedef struct Work
{
	double nodes[EFFORT_STEPS];
	double milliseconds[EFFORT_STEPS];
} Work;

static Sample
read_projected(const Store *store, Oid relation)
{
	const Shape *shape = &store->meta.shape;
	Sample queries =
		read_queries(relation, option_query_sample_column(store->index),
					 shape->dims, shape->metric, MAX_QUERIES);

	if (queries.count < MIN_CALIBRATION_QUERIES)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("relation \"%s\" holds too few queries to calibrate "
					   "index \"%s\"",
					   get_rel_name(relation),
					   RelationGetRelationName(store->index)),
				errdetail("It holds %u distinct ones.", queries.count),
				errhint("Give it at least %d, and ideally %d.",
						MIN_CALIBRATION_QUERIES, MAX_QUERIES));

	sample_project(&queries, shape);
	return queries;
}

/* Places the queries too. */
static Calibration
calibrate(const Codes *codes, const Sample *queries)
{
	Team team = team_measuring(1);

	for (Size i = 0; i < queries->count; i++)
		(void) frame_place_query(&codes->store->frame,
								 queries->vectors + i * queries->dims,
								 queries->vectors + i * queries->dims);
	calibrate_measure_memory(&team, queries->count);
	team = local_team(team.peak);
	return calibrate_sample(&team, codes, queries->vectors, queries->count,
							store_kept_queries(codes->store) -
								codes->store->meta.held_out);
}

/* A search resumed at each effort does the work of one that began there. */
static void
time_query(const Codes *codes, const float *placed, int steps, Work *work)
{
	instr_time start;
	Search *search;

	INSTR_TIME_SET_CURRENT(start);
	search = search_begin_graph(codes, placed);
	for (int step = 0; step < steps; step++)
	{
		instr_time elapsed;

		search->effort = effort_fixed(effort_at(step));
		while (search_next(search, search_list_size(search, RECALL_ROWS)))
			continue;
		INSTR_TIME_SET_CURRENT(elapsed);
		INSTR_TIME_SUBTRACT(elapsed, start);
		work->milliseconds[step] += INSTR_TIME_GET_MILLISEC(elapsed);
		work->nodes[step] += (double) search->counts.nodes_expanded;
	}
}

/* Returns a row for each effort, up to the first with the best recall. */
static void
emit_curve(FunctionCallInfo fcinfo, const Codes *codes, const Sample *queries,
		   const Calibration *calibration)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann search", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	const float4 *recall = calibration->kinds[0].recall[0];
	Work work = {0};
	int steps = 1;

	while (recall[steps - 1] < recall[EFFORT_STEPS - 1])
		steps++;
	for (Size i = 0; i < TIMED_QUERIES; i++)
	{
		time_query(codes, queries->vectors + i * queries->dims, steps, &work);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);

	for (int step = 0; step < steps; step++)
	{
		Row row = {0};

		row_put(&row, Int32GetDatum(effort_at(step)));
		row_put(&row, Float4GetDatum(recall[step]));
		row_put(&row, Float4GetDatum(work.nodes[step] / TIMED_QUERIES));
		row_put(&row, Float4GetDatum(work.milliseconds[step] / TIMED_QUERIES));
		row_emit(fcinfo, &row);
	}
}

PG_FUNCTION_INFO_V1(ooddiskann_tune);

Datum
ooddiskann_tune(PG_FUNCTION_ARGS)
{
	OpenIndex target;
	Store *store;
	Sample queries;

	PreventCommandDuringRecovery("ooddiskann_tune()");
	PreventCommandIfReadOnly("ooddiskann_tune()");
	target = open_index(PG_GETARG_OID(0), ACCESS_OWNER, RowExclusiveLock);
	store = store_open(target.index);
	queries = read_projected(store, PG_GETARG_OID(1));
	InitMaterializedSRF(fcinfo, 0);

	/* Only the graph is measured, so it should have every row. */
	(void) linker_link_backlog(store, MAX_BACKLOG);
	store_refresh(store);
	if (!store_is_small(store))
	{
		Codes codes = codes_open(store, true);
		Calibration calibration = calibrate(&codes, &queries);

		emit_curve(fcinfo, &codes, &queries, &calibration);
		calibration_save(store, &calibration, NULL);
	}
	else
		ereport(
			NOTICE,
			errmsg("index \"%s\" needs no calibration",
				   RelationGetRelationName(target.index)),
			errdetail(
				"It is small, so every search considers all of its rows."));
	close_index(&target);
	PG_RETURN_VOID();
}
