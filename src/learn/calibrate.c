/*
 * calibrate.c
 *	  Measuring what each list size buys.
 *
 * The queries that measure are called judges.  Once their nearest vertices are
 * known, each is searched for with ever longer lists.
 */
#include "postgres.h"

#include <math.h>

#include "utils/memutils.h"

#include "learn/calibrate.h"
#include "search/query_kinds.h"
#include "learn/truth.h"
#include "storage/change.h"

/* A part of a kind this distinct and this large gets the target too. */
#define PART_SEPARATION 0.3
#define LEAST_PART 0.07

/* QueryKind.error is taken at this recall, and allows this much more. */
#define USUAL_RECALL 0.95
#define ERROR_MARGIN 1.15F

/* What a judge's search finds at each step of effort. */
typedef struct Verdict
{
	uint8 found[EFFORT_STEPS];
	float errors[EFFORT_STEPS]; /* scorer_error() */
} Verdict;

typedef struct Trial
{
	const Codes *codes;
	const float *queries;
	uint32 count;
	Truth *truths;
	Verdict *verdicts;
} Trial;

static Trial
allocate(Team *team, uint32 count)
{
	Trial trial = {.count = count};

	trial.truths = truths_alloc(team, count);
	trial.verdicts = team_alloc(team, count, sizeof(Verdict));
	return trial;
}

/* Allocates on a measuring team as calibration would. */
void
calibrate_measure_memory(Team *team, uint32 count)
{
	Size mark = team->used;

	(void) allocate(team, count);
	team->used = mark;
}

/* Counts by score, not by identity, so that any of tied vertices will do. */
static void
run_judge(const Trial *trial, uint32 judge)
{
	Size width = trial->codes->store->meta.shape.width;
	Search *search =
		search_begin_graph(trial->codes, trial->queries + judge * width);
	const Truth *truth = &trial->truths[judge];
	Verdict *verdict = &trial->verdicts[judge];
	int found = 0;

	/*
	 * A judge that is one of the rows would be led to its answers by that
	 * row's own edges, as no other query is.  So it goes without that row.
	 */
	if (truth->self != NO_NODE)
		found += node_set_add(&search->beam.seen, truth->self);

	/* An index with fewer vertices cannot miss the rest. */
	for (int i = 0; i < RECALL_ROWS; i++)
		found += isinf(truth->scores[i]) != 0;

	for (int step = 0; step < EFFORT_STEPS; step++)
	{
		search->effort = effort_fixed(effort_at(step));
		while (found < RECALL_ROWS && search_next(search, effort_at(step)))
			found += search->score <= truth->scores[RECALL_ROWS - 1];
		verdict->found[step] = Min(found, RECALL_ROWS);
		verdict->errors[step] = scorer_error(&search->scorer);
	}
}

static void
run_trial(Team *team, const Trial *trial)
{
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "ooddiskann calibration",
							  ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	truths_find(team, trial->codes->store, trial->queries, trial->count,
				trial->truths);
	team_foreach (team, range, trial->count, 1)
	{
		run_judge(trial, range.begin);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

/*
 * Lowers the curve to that of the judges with this label, and returns how many
 * there are.  If they are a part of "whole" judges, that is less sure than the
 * whole's curve, and is taken to be worse; else "whole" is 0.
 */
static uint32
lower_curve(const Trial *trial, const uint8 *labels, uint8 label, uint32 whole,
			float4 *recall)
{
	uint32 found[EFFORT_STEPS] = {0};
	uint32 wanted = 0;
	uint32 judges = 0;

	for (uint32 judge = 0; judge < trial->count; judge++)
	{
		int spared = trial->truths[judge].self != NO_NODE;

		if (labels[judge] != label)
			continue;
		judges++;
		wanted += RECALL_ROWS - spared;
		for (int step = 0; step < EFFORT_STEPS; step++)
			found[step] += trial->verdicts[judge].found[step] - spared;
	}
	if (judges == 0 || judges < LEAST_PART * whole)
		return judges;
	for (int step = 0; step < EFFORT_STEPS; step++)
	{
		double share = (double) found[step] / wanted;
		double doubt = whole > 0 ? sqrt(share * (1 - share) / wanted) *
									   (1 - (double) judges / whole)
								 : 0;

		recall[step] = (float4) Min(recall[step], Max(share - doubt, 0));
	}
	return judges;
}

/* Sets the limits beyond which a search is unlike the judges'. */
static void
note_extremes(const Trial *trial, const uint8 *labels, uint8 label,
			  QueryKind *kind)
{
	float *errors = palloc(kind->judges * sizeof(float));
	float *reaches = palloc(kind->judges * sizeof(float));
	uint32 count = 0;
	int step = 0;
	float median;

	while (step < EFFORT_STEPS - 1 && kind->recall[step] < USUAL_RECALL)
		step++;
	for (uint32 judge = 0; judge < trial->count; judge++)
	{
		if (labels[judge] != label)
			continue;
		errors[count] = trial->verdicts[judge].errors[step];
		reaches[count++] = trial->truths[judge].scores[RECALL_ROWS - 1];
	}
	kind->error = ERROR_MARGIN * select_value(errors, count, count * 98 / 100);
	median = select_value(reaches, count, count / 2);
	kind->reach = select_value(reaches, count, count * 99 / 100);
	kind->least_reach = select_value(reaches, count, count / 100);
	if (isfinite(kind->reach))
	{
		kind->reach += (kind->reach - median) / 4;
		kind->least_reach -= (median - kind->least_reach) / 2;
	}
	pfree(reaches);
	pfree(errors);
}

/*
 * Measures the curves of kinds whose shells are drawn.  Called by every
 * member, with the same judges.
 */
void
calibrate_kinds(Team *team, const Codes *codes, const float *placed,
				uint32 count, Calibration *calibration)
{
	const Meta *meta = &codes->store->meta;
	Size mark = team->used;
	Trial trial = allocate(team, count);
	Sketch *sketches = query_sketches(placed, meta->shape.width, count);
	uint8 *labels = palloc(count);

	trial.codes = codes;
	trial.queries = placed;
	run_trial(team, &trial);

	calibration->rows = meta->rows;
	calibration->added_rows = meta->added_rows;
	for (uint32 judge = 0; judge < count; judge++)
		labels[judge] = query_kind(calibration, sketches[judge]);
	for (int number = 0; number < QUERY_KINDS; number++)
	{
		QueryKind *kind = &calibration->kinds[number];
		uint8 part = NO_KIND + 1 + number;

		for (int step = 0; step < EFFORT_STEPS; step++)
			kind->recall[step] = 1;
		kind->judges = lower_curve(&trial, labels, number, 0, kind->recall);
		if (kind->judges == 0)
			continue;
		note_extremes(&trial, labels, number, kind);
		if (meta->shape.width >= LEAST_KIND_WIDTH &&
			queries_bisect(sketches, count, labels, number, part) >
				PART_SEPARATION)
		{
			(void) lower_curve(&trial, labels, number, kind->judges,
							   kind->recall);
			(void) lower_curve(&trial, labels, part, kind->judges,
							   kind->recall);
		}
	}
	team_barrier(team);
	team->used = mark;
	pfree(labels);
	pfree(sketches);
}

/*
 * Draws the shells of whatever kinds the judges fall into.  They are a fair
 * share of "queries" that the index knows.
 */
Calibration
calibration_draft(const Store *store, const float *placed, uint32 count,
				  uint32 queries)
{
	int width = store->meta.shape.width;
	Sketch *sketches = query_sketches(placed, width, count);
	Calibration calibration = {0};

	query_kinds_find(sketches, count, width,
					 Min(count, MIN_CALIBRATION_QUERIES), &calibration);
	for (int number = 0; number < QUERY_KINDS; number++)
		calibration.kinds[number].queries =
			(uint64) calibration.kinds[number].queries * queries / count;
	pfree(sketches);
	return calibration;
}

/* Called by every member, to calibrate on the sample's held-out queries. */
void
calibrate_held_out(Team *team, Store *store, const Codes *codes)
{
	uint32 count = store->meta.held_out;
	Calibration calibration;
	float *queries;

	if (count == 0 || store_is_small(store))
		return;
	queries = store_read_queries(store, 0, count);
	calibration =
		calibration_draft(store, queries, count, store_kept_queries(store));
	calibrate_kinds(team, codes, queries, count, &calibration);
	if (team->rank == 0)
		calibration_save(store, &calibration);
	pfree(queries);
}

void
calibration_save(Store *store, const Calibration *calibration)
{
	Change change = change_begin(store);

	store_lock(store->index, LOCK_WRITERS, ShareLock);
	change_meta(&change);
	*change_calibration(&change) = *calibration;
	change_commit(&change);
	store_unlock(store->index, LOCK_WRITERS, ShareLock);
	store->calibration = *calibration;
}
