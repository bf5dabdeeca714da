/*
 * stitch.c
 *	  RobustStitch: joining the rows that answer the same query.
 *
 * The paper fills the spare room of a query's in-neighbours with its nearest
 * rows.  Here every row of a longer list of answers gets the few edges that
 * RobustPrune would give it if only those rows existed, so that a search can
 * move among them without leaving them.
 */
#include <math.h>

#include "graph/neighbors.h"
#include "graph/stitch.h"
#include "kernels/kernels.h"

/* Each row should be among the answers of about this many queries. */
#define COVERAGE 3
#define MIN_ANSWERS 64

/* How many answers of each query to join. */
int
stitch_breadth(uint64_t rows, uint64_t queries)
{
	uint64_t breadth = COVERAGE * rows / queries;

	if (breadth < MIN_ANSWERS)
		return MIN_ANSWERS;
	return breadth < MAX_ANSWERS ? (int) breadth : MAX_ANSWERS;
}

/* RobustPrune with an alpha of 1, which drops most at once, so no sorting. */
static void
choose_fellows(const Distances *between, Stitch *stitch, int place)
{
	int tiles = (stitch->count + TILE - 1) / TILE;
	float open[MAX_ANSWERS]; /* infinite once chosen or dropped */
	int degree = 0;

	memcpy(open, between->of[place], tiles * sizeof(TileWords));
	open[place] = INFINITY;
	while (degree < MAX_FELLOWS)
	{
		uint16_t nearest;

		kernels.least_places(open, tiles, 1, &nearest);
		if (isinf(open[nearest]))
			break;
		stitch->fellows[place][degree++] = nearest;
		open[nearest] = INFINITY;
		for (int i = 0; i < tiles * TILE; i++)
			open[i] = between->of[nearest][i] < open[i] ? INFINITY : open[i];
	}
	stitch->degrees[place] = degree;
}

/* Chooses the fellows of all answers.  "between" is room to work in. */
void
stitch_choose(Ruler ruler, Distances *between, Stitch *stitch)
{
	for (int place = 0; place < stitch->count; place++)
	{
		ruler.measure(ruler.space, stitch->answers[place], stitch->answers,
					  place + 1, between->of[place]);
		for (int other = 0; other < place; other++)
			between->of[other][place] = between->of[place][other];
		for (int spare = stitch->count; spare % TILE != 0; spare++)
			between->of[place][spare] = INFINITY;
	}
	stitch_choose_measured(between, stitch);
}

/*
 * The same, given the distances.  Infinite ones pad each row to whole tiles.
 */
void
stitch_choose_measured(const Distances *between, Stitch *stitch)
{
	for (int place = 0; place < stitch->count; place++)
		choose_fellows(between, stitch, place);
}

/*
 * Gives an answer the edges to its fellows that it lacks; false if none.  A
 * full node gives up its last plain edges, down to a quarter, and then its
 * oldest others.  Only the rows that answer many queries come to that.
 */
bool
stitch_apply(const Stitch *stitch, int place, EdgeList edges, int max_degree)
{
	bool changed = false;

	for (int i = 0; i < stitch->degrees[place] && i < max_degree / 2; i++)
	{
		NodeId fellow = stitch->answers[stitch->fellows[place][i]];

		if (ids_contain(edges.to, *edges.degree, fellow))
			continue;
		if (*edges.degree == max_degree)
		{
			int victim = max_degree - *edges.stitched;

			if (*edges.stitched < max_degree * 3 / 4)
				victim--;
			else
				--*edges.stitched;
			memmove(edges.to + victim, edges.to + victim + 1,
					(--*edges.degree - victim) * sizeof(NodeId));
		}
		edges.to[(*edges.degree)++] = fellow;
		++*edges.stitched;
		changed = true;
	}
	return changed;
}
