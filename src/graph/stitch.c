/*
 * stitch.c
 *	  RobustStitch: joining the rows that answer the same query.
 *
 * The paper fills the spare room of a query's in-neighbours with its nearest
 * rows.  Here every row of a longer list of answers gets the few edges that
 * RobustPrune would give it if only those rows existed, so that a search can
 * move among them without leaving them.  votes.c decides between queries.
 */
#include <math.h>

#include "graph/neighbors.h"
#include "graph/panel.h"
#include "graph/stitch.h"
#include "kernels/kernels.h"

/*
 * Chooses for one answer among all, and returns how many.  It is RobustPrune
 * with an alpha of 1, which drops most at once, so no sorting.
 */
static int
choose(const Distances *between, int place, int among, uint8_t *chosen)
{
	int tiles = tiles_for(among);
	const float *distances = between->of[place];
	float open[MAX_ANSWERS]; /* infinite once chosen or dropped */
	int count = 0;

	for (int i = 0; i < tiles * TILE; i++)
		open[i] = i < among ? distances[i] : INFINITY;
	open[place] = INFINITY;
	for (;;)
	{
		uint16_t nearest;

		kernels.least_places(open, tiles, 1, &nearest);
		if (isinf(open[nearest]))
			break;
		chosen[count++] = nearest;
		if (count == ANSWER_EDGES)
			break;
		open[nearest] = INFINITY;
		for (int i = 0; i < tiles * TILE; i++)
			open[i] =
				between->of[nearest][i] < distances[i] ? INFINITY : open[i];
	}
	return count;
}

/* Infinite distances pad each row to whole tiles. */
void
stitch_measure(Ruler ruler, const Stitch *stitch, Distances *between)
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
}

void
stitch_choose(const Distances *between, Stitch *stitch)
{
	for (int place = 0; place < stitch->count; place++)
		stitch->degrees[place] =
			choose(between, place, stitch->count, stitch->neighbors[place]);
}
