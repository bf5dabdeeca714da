/*
 * prune.c
 *	  RobustPrune: choosing a node's edges from candidates.
 *
 * A candidate is dropped when a chosen, nearer one is alpha times closer to it
 * than the node is.  Distances are squared.  A first round chooses with an
 * alpha of 1, so that the limit cuts off redundant short edges and never the
 * few long ones that join clusters.
 */
#include <math.h>

#include "graph/neighbors.h"
#include "graph/prune.h"

/* The "shade" of a candidate that is chosen, or was never in the running. */
#define SETTLED (-1.0F)

typedef struct Pruning
{
	const Neighbor *candidates;
	int count;
	float alpha;
	float *shade; /* each one's least distance from a chosen, nearer one */
} Pruning;

/* Lets the candidate just chosen occlude those behind it. */
typedef void Occlude(const void *source, Pruning pruning, int chosen);

/* The test is strict: a copy of the node itself must occlude nothing. */
static inline bool
is_clear(Pruning pruning, int place, float alpha)
{
	return !(alpha * pruning.shade[place] <
			 pruning.candidates[place].distance);
}

static void
occlude_by_ruler(const void *source, Pruning pruning, int chosen)
{
	const Ruler *ruler = source;
	NodeId ids[MAX_PRUNE_CANDIDATES];
	uint16_t places[MAX_PRUNE_CANDIDATES];
	float distances[MAX_PRUNE_CANDIDATES];
	int open = 0;

	for (int i = chosen + 1; i < pruning.count; i++)
	{
		ids[open] = pruning.candidates[i].id;
		places[open] = i;
		open += is_clear(pruning, i, pruning.alpha) ? 1 : 0;
	}
	if (open == 0)
		return;
	ruler->measure(ruler->space, pruning.candidates[chosen].id, ids, open,
				   distances);
	for (int i = 0; i < open; i++)
	{
		float *shade = &pruning.shade[places[i]];

		*shade = distances[i] < *shade ? distances[i] : *shade;
	}
}

static void
occlude_by_table(const void *source, Pruning pruning, int chosen)
{
	const PruneTable *table = source;
	const float *restrict row = table->between + chosen * table->stride;
	float *restrict shade = pruning.shade;

	for (int i = chosen + 1; i < pruning.count; i++)
		shade[i] = row[i] < shade[i] ? row[i] : shade[i];
}

static inline int
choose(Occlude *occlude, const void *source, const Neighbor *candidates,
	   int count, float alpha, int limit, NodeId *chosen)
{
	float shade[MAX_PRUNE_CANDIDATES];
	Pruning pruning = {candidates, count, alpha, shade};
	int degree = 0;

	for (int i = 0; i < count; i++)
	{
		bool repeat = i > 0 && candidates[i].id == candidates[i - 1].id;
		bool surplus_copy = candidates[i].distance == 0 && i > limit / 4;

		shade[i] = repeat || surplus_copy ? SETTLED : INFINITY;
	}

	for (int round = 0; round < 2; round++)
		for (int i = 0; i < count && degree < limit; i++)
		{
			if (!is_clear(pruning, i, round == 0 ? 1 : alpha))
				continue;
			shade[i] = SETTLED;
			chosen[degree++] = candidates[i].id;
			if (degree < limit)
				occlude(source, pruning, i);
		}
	return degree;
}

/*
 * Chooses at most "limit" of the candidates, which it sorts, and returns how
 * many.  They must not include the node itself; repeats do no harm.
 */
int
robust_prune(Ruler ruler, Neighbor *candidates, int count, float alpha,
			 int limit, NodeId *chosen)
{
	neighbors_sort(candidates, count);
	if (count > MAX_PRUNE_CANDIDATES)
		count = MAX_PRUNE_CANDIDATES;
	return choose(occlude_by_ruler, &ruler, candidates, count, alpha, limit,
				  chosen);
}

/* The same, for at most MAX_PRUNE_CANDIDATES that are sorted and measured. */
int
robust_prune_table(PruneTable table, const Neighbor *candidates, int count,
				   float alpha, int limit, NodeId *chosen)
{
	return choose(occlude_by_table, &table, candidates, count, alpha, limit,
				  chosen);
}
