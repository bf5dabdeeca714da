/*
 * prune.c
 *	  RobustPrune: choosing a node's edges from candidates.
 *
 * A candidate is dropped when a chosen, nearer one is alpha times closer to it
 * than the node is.  Distances are squared.  A first round chooses with an
 * alpha of 1, so that the limit cuts off redundant short edges and never the
 * few long ones that join clusters.
 */
#include "graph/neighbors.h"
#include "graph/prune.h"

typedef enum Standing
{
	CLEAR,
	SHADED,	 /* occluded only for an alpha of 1 */
	SETTLED, /* chosen or dropped */
} Standing;

/* Lets the candidate just chosen occlude those behind it. */
static void
occlude(Ruler ruler, const Neighbor *candidates, uint8_t *standings, int count,
		int chosen, float alpha)
{
	NodeId ids[MAX_PRUNE_CANDIDATES];
	uint16_t places[MAX_PRUNE_CANDIDATES];
	float distances[MAX_PRUNE_CANDIDATES];
	int open = 0;

	for (int i = chosen + 1; i < count; i++)
	{
		ids[open] = candidates[i].id;
		places[open] = i;
		open += standings[i] != SETTLED;
	}
	if (open == 0)
		return;
	ruler.measure(ruler.space, candidates[chosen].id, ids, open, distances);

	/* Strict tests: a copy of the node itself must occlude nothing. */
	for (int i = 0; i < open; i++)
	{
		float direct = candidates[places[i]].distance;
		int standing =
			(distances[i] < direct) + (alpha * distances[i] < direct);

		if (standing > standings[places[i]])
			standings[places[i]] = standing;
	}
}

/*
 * Chooses at most "limit" of the candidates, which it sorts, and returns how
 * many.  They must not include the node itself; repeats do no harm.
 */
int
robust_prune(Ruler ruler, Neighbor *candidates, int count, float alpha,
			 int limit, NodeId *chosen)
{
	uint8_t standings[MAX_PRUNE_CANDIDATES];
	int degree = 0;

	neighbors_sort(candidates, count);
	if (count > MAX_PRUNE_CANDIDATES)
		count = MAX_PRUNE_CANDIDATES;
	for (int i = 0; i < count; i++)
	{
		bool repeat = i > 0 && candidates[i].id == candidates[i - 1].id;
		bool surplus_copy = candidates[i].distance == 0 && i > limit / 4;

		standings[i] = repeat || surplus_copy ? SETTLED : CLEAR;
	}

	for (int round = CLEAR; round <= SHADED; round++)
		for (int i = 0; i < count && degree < limit; i++)
		{
			if (standings[i] != round)
				continue;
			standings[i] = SETTLED;
			chosen[degree++] = candidates[i].id;
			if (degree < limit)
				occlude(ruler, candidates, standings, count, i, alpha);
		}
	return degree;
}
