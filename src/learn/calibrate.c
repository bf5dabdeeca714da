/*
 * calibrate.c
 *	  Measuring what each list size buys.
 */
#include "postgres.h"

#include <math.h>

#include "learn/calibrate.h"
#include "search/query_kinds.h"
#include "search/search.h"
#include "storage/change.h"

/* A part of a kind this distinct and this large gets the target too. */
#define PART_SEPARATION 0.3
#define LEAST_PART 0.07

/* QueryKind.error allows this much more than was seen. */
#define ERROR_MARGIN 1.15F

/* An answer that this many probes have missed becomes an entry point. */
#define LEAST_MISSES 5

/* The depth of QueryKind.few_recall, which the probes at ten rows measure. */
#define FEW (-1)

/* Allocates on a measuring team as calibration would. */
void
calibrate_measure_memory(Team *team, uint32 count)
{
	Size mark = team->used;

	probes_measure(team, count);
	team->used = mark;
}

/*
 * Lists each answer of the held-out queries above whether it was missed.  What
 * comes of it is stored, so scant kinds take no part.
 */
static uint64 *
list_answers(const Probes *probes, const Calibration *calibration,
			 uint32 *count)
{
	uint64 *answers = palloc(probes->count * sizeof(uint64) * RECALL_ROWS);

	*count = 0;
	for (uint32 p = 0; p < probes->count && probes->depths[p] == 0; p++)
		for (int rank = 0;
			 probes->kinds[p] != NO_KIND &&
			 !calibration->kinds[probes->kinds[p]].scant && rank < RECALL_ROWS;
			 rank++)
			answers[(*count)++] =
				(uint64) neighbor_of_key(probes->truths[p].nearest[rank]).id
					<< 32 |
				(probes->outcomes[p].missed >> rank & 1);
	keys_sort(answers, *count);
	return answers;
}

/*
 * Makes entry points of the answers that are missed most, and returns whether
 * any is new.  The earlier ones stay while there is room, answers first.
 */
static bool
note_missed(const Probes *probes, Calibration *calibration)
{
	uint32 count;
	uint64 *answers = list_answers(probes, calibration, &count);
	Neighbor *ranked = palloc((count + MAX_MISSED) * sizeof(Neighbor));
	int nold = (int) calibration->nmissed;
	int nranked = nold;

	for (int i = 0; i < nold; i++)
		ranked[i] = (Neighbor) {0, calibration->missed[i]};
	for (uint32 first = 0, end = 0; first < count; first = end)
	{
		NodeId id = answers[first] >> 32;
		uint32 misses = 0;

		for (; end < count && answers[end] >> 32 == id; end++)
			misses += answers[end] & 1;
		for (int i = 0; i < nold; i++)
			if (ranked[i].id == id)
				ranked[i].distance = -(float) (end - first);
		if (misses >= LEAST_MISSES && id != NO_NODE &&
			!ids_contain(calibration->missed, nold, id))
			ranked[nranked++] = (Neighbor) {-(float) misses, id};
	}
	if (nranked == nold)
		return false;
	neighbors_sort(ranked, nranked);
	calibration->nmissed = Min(nranked, MAX_MISSED);
	for (uint32 i = 0; i < calibration->nmissed; i++)
		calibration->missed[i] = ranked[i].id;
	return true;
}

/*
 * Draws a curve from the probes with this label and depth, and returns how
 * many there are.  If they are a part of "whole" probes they only lower it,
 * and being less sure, are taken to be worse; else "whole" is 0.
 */
static uint32
draw_curve(const Probes *probes, const uint8 *labels, uint8 label, int depth,
		   uint32 whole, QueryKind *kind)
{
	float4 *recall = depth == FEW ? kind->few_recall : kind->recall[depth];
	uint32 found[EFFORT_STEPS] = {0};
	uint32 wanted = 0;
	uint32 count = 0;

	for (uint32 p = 0; p < probes->count; p++)
	{
		const Outcome *outcome = &probes->outcomes[p];
		const Tally *tally = depth == FEW ? &outcome->few : &outcome->all;

		if (labels[p] != label || probes->depths[p] != Max(depth, 0))
			continue;
		count++;
		wanted += tally->wanted;
		for (int step = 0; step < EFFORT_STEPS; step++)
			found[step] += tally->found[step];
	}
	if (wanted == 0 || count < LEAST_PART * whole)
		return count;
	for (int step = 0; step < EFFORT_STEPS; step++)
	{
		double share = (double) found[step] / wanted;
		double error = whole > 0 ? sqrt(share * (1 - share) / wanted) *
									   (1 - (double) count / whole)
								 : 0;

		recall[step] =
			(float4) (whole > 0 ? Min(recall[step], Max(share - error, 0))
								: share);
	}
	return count;
}

/* Sets the limits beyond which a search is unlike the probes'. */
static void
note_extremes(const Probes *probes, int number, QueryKind *kind)
{
	float *errors = palloc(kind->held_out * sizeof(float));
	float *reaches = palloc(kind->held_out * sizeof(float));
	uint32 count = 0;
	int step = 0;
	float median;

	while (step < EFFORT_STEPS - 1 && kind->recall[0][step] < USUAL_RECALL)
		step++;
	for (uint32 p = 0; count < kind->held_out; p++)
	{
		if (probes->kinds[p] != number)
			continue;
		errors[count] = probes->outcomes[p].errors[step];
		reaches[count++] =
			neighbor_of_key(probes->truths[p].nearest[RECALL_ROWS - 1])
				.distance;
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
}

/*
 * A measure of what USUAL_RECALL costs.  Probes end once they have their
 * answers, so their nodes tell only what the codes' errors add to a list.
 */
static float
nodes_needed(const Probes *probes, int number, const QueryKind *kind)
{
	const float4 *recall = kind->recall[0];
	double list = curve_effort(kind, 0, USUAL_RECALL);
	double nodes = 0;
	int step = 0;

	while (step < EFFORT_STEPS - 1 && recall[step] < USUAL_RECALL)
		step++;
	for (uint32 p = 0; p < probes->count && probes->depths[p] == 0; p++)
		if (probes->kinds[p] == number)
			nodes += probes->outcomes[p].nodes[step];
	return (float) Max(list > 0 ? list : effort_at(step),
					   nodes / kind->held_out);
}

/* A kind's curve is that of its harder part, if it has two distinct ones. */
static void
draw_curves(const Probes *probes, Sketch *sketches, uint32 held_out,
			int number, QueryKind *kind)
{
	uint8 *labels =
		memcpy(palloc(probes->count), probes->kinds, probes->count);
	uint8 part = NO_KIND + 1;

	memset(kind->recall, 0, sizeof(kind->recall));
	for (int depth = RECALL_DEPTHS - 1; depth >= FEW; depth--)
		kind->held_out = draw_curve(probes, labels, number, depth, 0, kind);
	note_extremes(probes, number, kind);
	if (probes->codes->store->meta.shape.width >= LEAST_KIND_WIDTH &&
		queries_bisect(sketches, held_out, labels, number, part) >
			PART_SEPARATION)
	{
		double whole = curve_effort(kind, 0, USUAL_RECALL);
		double harder;

		(void) draw_curve(probes, labels, number, 0, kind->held_out, kind);
		(void) draw_curve(probes, labels, part, 0, kind->held_out, kind);
		harder = curve_effort(kind, 0, USUAL_RECALL);

		/*
		 * A part's own curves for other ranks would be mostly noise, and the
		 * whole's cannot speak for one that is much harder.
		 */
		if (harder == 0 || harder > 1.5 * whole)
		{
			memset(kind->few_recall, 0, sizeof(kind->few_recall));
			memset(kind->recall[1], 0,
				   (RECALL_DEPTHS - 1) * sizeof(kind->recall[1]));
		}
	}
}

/*
 * Measures anew each kind that has held-out queries, of which there is one at
 * least.  Called by every member; it leaves garbage in the current context.
 */
Findings
calibrate_kinds(Team *team, const Codes *codes, const HeldOut *held_out,
				Calibration *calibration)
{
	const Meta *meta = &codes->store->meta;
	Size mark = team->used;
	Probes probes = probes_prepare(team, codes, held_out);
	Sketch *sketches =
		query_sketches(held_out->placed, meta->shape.width, held_out->count);
	Findings findings = {.truths = probes.truths};

	probes_run(team, &probes, calibration);
	if (note_missed(&probes, calibration))
	{
		team_barrier(team);
		probes_run(team, &probes, calibration);
	}

	for (int number = 0; number < QUERY_KINDS; number++)
	{
		QueryKind *kind = &calibration->kinds[number];

		if (memchr(held_out->kinds, number, held_out->count) == NULL)
			continue;
		draw_curves(&probes, sketches, held_out->count, number, kind);
		kind->measured_at = meta_row_counts(meta);
		findings.nodes[number] = nodes_needed(&probes, number, kind);
		if (kind->nodes == 0)
			kind->nodes = findings.nodes[number];
	}
	team_barrier(team);
	team->used = mark;
	return findings;
}

/*
 * Starts a calibration with the shells of whatever kinds a sample falls into,
 * and returns the kind of each query.  No kind is left without one.
 */
uint8 *
calibration_draft(const Store *store, const float *placed, uint32 count,
				  Calibration *calibration)
{
	int width = store->meta.shape.width;
	Sketch *sketches = query_sketches(placed, width, count);
	uint8 *kinds = palloc(count);

	*calibration = (Calibration) {.shaped_at = meta_row_counts(&store->meta),
								  .of_sample = true};
	query_kinds_find(sketches, count, width,
					 Min(count, MIN_CALIBRATION_QUERIES), calibration);
	for (uint32 q = 0; q < count; q++)
		kinds[q] = query_kind(calibration, sketches[q]);
	for (int number = 0; number < QUERY_KINDS; number++)
		if (memchr(kinds, number, count) == NULL)
			calibration->kinds[number].held_out = 0;
	return kinds;
}

/*
 * Calibrates on a user's queries, which stand for "learned" others that the
 * index has been shaped to.  Called by every member.
 */
Calibration
calibrate_sample(Team *team, const Codes *codes, float *placed, uint32 count,
				 uint32 learned)
{
	HeldOut held_out = {placed, NULL, count};
	Calibration calibration;

	held_out.kinds =
		calibration_draft(codes->store, placed, count, &calibration);
	(void) calibrate_kinds(team, codes, &held_out, &calibration);
	for (int number = 0; number < QUERY_KINDS; number++)
		calibration.kinds[number].learned =
			(uint64) calibration.kinds[number].held_out * learned / count;
	return calibration;
}

/* An audit passes its "finished_at" and "learned_queries"; others NULL. */
void
calibration_save(Store *store, const Calibration *calibration,
				 const Upkeep *audit)
{
	Change change = change_begin(store);

	store_lock(store->index, LOCK_WRITERS, ShareLock);
	change_meta(&change);
	if (audit != NULL)
	{
		change.meta->upkeep.finished_at = audit->finished_at;
		change.meta->upkeep.learned_queries = audit->learned_queries;
	}
	*change_calibration(&change) = *calibration;
	change_commit(&change);
	store_unlock(store->index, LOCK_WRITERS, ShareLock);
	store->calibration = *calibration;
}
