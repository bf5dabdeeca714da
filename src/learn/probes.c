/*
 * probes.c
 *	  Searching for queries whose answers are known, with ever longer lists.
 */
#include "postgres.h"

#include <math.h>

#include "utils/memutils.h"

#include "learn/probes.h"
#include "search/query_kinds.h"
#include "search/search.h"

/* A depth is measured only in an index with this many times the rows. */
#define DEPTH_SHARE 16

/* A deep probe ends once it lacks only one answer in this many. */
#define NEGLIGIBLE_SHARE 250

/* An answer counts as missed if a list of this size does not find it. */
#define LONG_LIST (2 * DEFAULT_EFFORT)

/* Of each kind.  The more rows a query asks for, the less its recall varies.
 */
static const uint32 deep_probes[RECALL_DEPTHS] = {0, 48, 12};

static uint32
most_probes(uint32 held_out)
{
	return held_out +
		   Min(2 * held_out, QUERY_KINDS * (deep_probes[1] + deep_probes[2]));
}

/* Allocates on a measuring team as probes_prepare() would. */
void
probes_measure(Team *team, uint32 held_out)
{
	(void) team_alloc(team, most_probes(held_out), sizeof(Outcome));
	truths_measure(team);
}

static void
add_probe(Probes *probes, const HeldOut *held_out, uint32 query, int depth)
{
	Size width = probes->codes->store->meta.shape.width;
	uint32 number = probes->count++;

	memcpy(probes->placed + number * width, held_out->placed + query * width,
		   width * sizeof(float));
	probes->kinds[number] = held_out->kinds[query];
	probes->depths[number] = depth;
	probes->truths[number].depth = depth_rows(depth);
}

/* Finds their answers.  Called by every member, with at least one query. */
Probes
probes_prepare(Team *team, const Codes *codes, const HeldOut *held_out)
{
	const Meta *meta = &codes->store->meta;
	Size most = most_probes(held_out->count);
	Probes probes = {.codes = codes,
					 .placed =
						 palloc(most * meta->shape.width * sizeof(float)),
					 .kinds = palloc(most),
					 .depths = palloc(most),
					 .truths = palloc(most * sizeof(Truth)),
					 .outcomes = team_alloc(team, most, sizeof(Outcome))};

	for (uint32 query = 0; query < held_out->count; query++)
		add_probe(&probes, held_out, query, 0);
	for (int depth = 1; depth < RECALL_DEPTHS &&
						meta->rows >= (uint64) DEPTH_SHARE * depth_rows(depth);
		 depth++)
	{
		uint32 taken[QUERY_KINDS] = {0};

		for (uint32 query = 0; query < held_out->count; query++)
			if (held_out->kinds[query] != NO_KIND &&
				taken[held_out->kinds[query]]++ < deep_probes[depth])
				add_probe(&probes, held_out, query, depth);
	}
	truths_find(team, codes->store, probes.placed, probes.count,
				probes.truths);
	return probes;
}

/* Is its nearest node the query itself? */
static bool
is_a_row(const Search *search, Neighbor nearest)
{
	const Store *store = search->codes->store;
	const float *query = search->scorer.query;
	float norm = (float) vector_norm(query, store->meta.shape.width);

	return !metric_ops(store->meta.shape.metric)->inner_product &&
		   sqrtf(nearest.distance) <= 0.02F * norm &&
		   store_read_node(store, nearest.id, search->node) &&
		   sqrtf(nearest.distance) <= search->node->error + 1e-3F * norm;
}

/* Returns the bit of a node among the ten nearest, or 0. */
static uint16
answer_bit(const Truth *truth, NodeId id)
{
	for (int rank = 0; rank < RECALL_ROWS; rank++)
		if (neighbor_of_key(truth->nearest[rank]).id == id)
			return 1 << rank;
	return 0;
}

/* Counts by score, not by identity, so that any of tied nodes will do. */
static void
run_probe(const Probes *probes, uint32 number, const Calibration *calibration)
{
	Size width = probes->codes->store->meta.shape.width;
	Search *search = search_begin_with(
		probes->codes, probes->placed + number * width, calibration);
	const Truth *truth = &probes->truths[number];
	Neighbor first = neighbor_of_key(truth->nearest[0]);
	float reach = neighbor_of_key(truth->nearest[truth->depth - 1]).distance;
	bool is_deep = probes->depths[number] > 0;
	Outcome *outcome = &probes->outcomes[number];
	uint32 skipped = 0;
	uint32 found_few = 0;
	float few_reach;
	uint16 unmet = (1 << RECALL_ROWS) - 1;
	uint32 wanted = 0;
	uint32 found = 0;

	/* An index with fewer nodes cannot miss the rest. */
	while (wanted < truth->depth &&
		   neighbor_of_key(truth->nearest[wanted]).id != NO_NODE)
		wanted++;

	/*
	 * A query that is one of the rows would be led to its answers by that
	 * row's own edges, as no other is.  So it goes without that row.
	 */
	if (wanted > 0 && is_a_row(search, first))
	{
		skipped = node_set_add(&search->beam.seen, first.id);
		unmet &= ~1;
	}

	wanted -= skipped;
	few_reach = neighbor_of_key(truth->nearest[skipped + FEW_RECALL_ROWS - 1])
					.distance;
	*outcome = (Outcome) {.all.wanted = wanted,
						  .few.wanted = Min(wanted, FEW_RECALL_ROWS)};
	for (int step = 0; step < EFFORT_STEPS; step++)
	{
		uint32 list_size;

		search->effort = effort_fixed(is_deep ? 0 : effort_at(step));
		list_size =
			is_deep ? effort_at(step) : search_list_size(search, RECALL_ROWS);
		while (found < wanted - wanted / NEGLIGIBLE_SHARE &&
			   search_next(search, list_size))
		{
			found += search->score <= reach;
			found_few += search->score <= few_reach;
			if (search->score <= reach)
				unmet &= ~answer_bit(truth, search->id);
		}
		outcome->all.found[step] = found;
		outcome->few.found[step] = Min(found_few, outcome->few.wanted);
		outcome->nodes[step] =
			Min(search->counts.nodes_expanded, PG_UINT16_MAX);
		outcome->errors[step] = scorer_error(&search->scorer);
		if (effort_at(step) <= LONG_LIST)
			outcome->missed = found < wanted ? unmet : 0;
	}
}

/* Called by every member.  Searches start from the calibration's entries. */
void
probes_run(Team *team, const Probes *probes, const Calibration *calibration)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann probe", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	team_foreach (team, range, probes->count, 1)
	{
		if (probes->kinds[range.begin] != NO_KIND)
			run_probe(probes, range.begin, calibration);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}
