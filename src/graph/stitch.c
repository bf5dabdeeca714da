/*
 * stitch.c
 *	  RobustStitch: joining the rows that answer the same query.
 *
 * The paper fills the spare room of a query's in-neighbours with its nearest
 * rows.  Here every row of a longer list of answers gets the few edges that
 * RobustPrune would give it if only those rows existed, so that a search can
 * move among them without leaving them.  election.c decides between queries.
 */
#include <math.h>

#include "graph/neighbors.h"
#include "graph/panel.h"
#include "graph/stitch.h"
#include "kernels/kernels.h"

/* See stitch_choose(). */
#define HANDICAP_EXPONENT 0.15F

/*
 * Chooses for one answer among the first "among", and returns how many.  It is
 * RobustPrune with an alpha of 1, which drops most at once, so no sorting.
 */
static int
choose(const Distances *between, const float *handicaps, int place, int among,
	   uint8_t *chosen, int most)
{
	int tiles = tiles_for(among);
	const float *distances = between->of[place];
	float open[MAX_ANSWERS]; /* infinite once chosen or dropped */
	int count = 0;

	if (among == 0)
		return 0;
	for (int i = 0; i < tiles * TILE; i++)
		open[i] = distances[i] * handicaps[i];
	for (int i = among; i < tiles * TILE; i++)
		open[i] = INFINITY;
	open[place] = INFINITY;
	for (;;)
	{
		uint16_t nearest;

		kernels.least_places(open, tiles, 1, &nearest);
		if (isinf(open[nearest]))
			break;
		chosen[count++] = nearest;
		if (count == most)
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

/*
 * Chooses the fellows and sponsors of all answers.  The better answers seem a
 * little nearer than they are, so of two in one direction they are chosen.
 *
 * Fellows may reach an outlying answer only through worse ones, which a short
 * search never expands.  Sponsors reach it directly.
 */
void
stitch_choose(const Distances *between, Stitch *stitch)
{
	float handicaps[MAX_ANSWERS];

	for (int rank = 0; rank < MAX_ANSWERS; rank++)
		handicaps[rank] =
			powf(1 + (float) rank / RANK_OFFSET, HANDICAP_EXPONENT);
	for (int place = 0; place < stitch->count; place++)
	{
		stitch->degrees[place] =
			choose(between, handicaps, place, stitch->count,
				   stitch->fellows[place], MAX_FELLOWS);
		stitch->nsponsors[place] = choose(between, handicaps, place, place,
										  stitch->sponsors[place], SPONSORS);
	}
}
