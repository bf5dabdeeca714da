/*
 * partition.c
 *	  Dividing rows into overlapping partitions of similar size.
 *
 * As in DiskANN, each row joins its two nearest k-means centres.  A partition
 * must fit in memory, so popular centres are then handicapped until all draw
 * about as many rows.
 */
#include <math.h>
#include <string.h>

#include "graph/panel.h"
#include "graph/partition.h"
#include "graph/top_k.h"

#define CENTRING_ROUNDS 8
#define BALANCING_ROUNDS 24

Partitions
partitions_alloc(Team *team, uint32_t count, int dims, uint32_t nsample)
{
	Partitions partitions = {count, dims, nsample};
	size_t tile_size = (TILE_HEAD + dims) * sizeof(TileWords);

	partitions.sample = team_alloc(team, nsample, dims * sizeof(float));
	partitions.choices = team_alloc(team, nsample, sizeof(Choices));
	partitions.centres = team_alloc(team, tiles_for((int) count), tile_size);
	partitions.handicaps = team_alloc(team, count, sizeof(float));
	partitions.loads = team_alloc(team, count, sizeof(uint32_t));
	partitions.tile = team_alloc_own(team, 1, tile_size);
	return partitions;
}

/* The tile that has centre number "p". */
static TileWords *
centre_tile(const Partitions *partitions, uint32_t p)
{
	return partitions->centres +
		   (size_t) (p / TILE) * (TILE_HEAD + partitions->dims);
}

/* With fewer than TILE vectors, the first fills the spare places. */
static void
fill_tile(TileWords *tile, int dims, const float *vectors, size_t stride,
		  size_t count)
{
	for (size_t place = 0; place < TILE; place++)
	{
		const float *vector = vectors + (place < count ? place * stride : 0);

		tile[TILE_WEIGHT].floats[place] = 1;
		for (int i = 0; i < dims; i++)
			tile[TILE_HEAD + i].floats[place] = vector[i];
	}
}

static Choices
choices_of(uint64_t *nearest)
{
	Choices choices = {0};
	int count = top_k_finish(nearest, PARTITION_CHOICES, choices.partitions);

	for (int i = 1; i < PARTITION_CHOICES; i++)
		choices.partitions[i] = choices.partitions[i < count ? i : i - 1];
	choices.margin = neighbor_of_key(nearest[2]).distance -
					 neighbor_of_key(nearest[1]).distance;
	return choices;
}

/* For the first "count" rows of partitions->tile. */
static void
choose_for_tile(const Partitions *partitions, size_t count, Choices *choices)
{
	uint64_t nearest[TILE][PARTITION_CHOICES];

	for (size_t row = 0; row < count; row++)
		top_k_reset(nearest[row], PARTITION_CHOICES);
	for (uint32_t first = 0; first < partitions->count; first += TILE)
	{
		uint32_t end = first + TILE < partitions->count ? first + TILE
														: partitions->count;
		float distances[TILE][TILE];

		kernels.float_tiles(partitions->tile, centre_tile(partitions, first),
							1, TILE_HEAD + partitions->dims, distances[0],
							TILE);
		for (size_t row = 0; row < count; row++)
			for (uint32_t p = first; p < end; p++)
				(void) top_k_offer(nearest[row], PARTITION_CHOICES,
								   (Neighbor) {partitions->handicaps[p] +
												   distances[row][p - first],
											   p});
	}
	for (size_t row = 0; row < count; row++)
		choices[row] = choices_of(nearest[row]);
}

/* The rows start "stride" floats apart. */
void
partitions_choose(const Partitions *partitions, const float *rows,
				  size_t stride, size_t count, Choices *choices)
{
	for (size_t first = 0; first < count; first += TILE)
	{
		size_t part = count - first < TILE ? count - first : TILE;

		fill_tile(partitions->tile, partitions->dims, rows + first * stride,
				  stride, part);
		choose_for_tile(partitions, part, choices + first);
	}
}

/* Moves each centre to the mean of the rows that chose it first. */
static void
move_centres(const Partitions *partitions)
{
	int dims = partitions->dims;

	memset(partitions->loads, 0, partitions->count * sizeof(uint32_t));
	for (uint32_t row = 0; row < partitions->nsample; row++)
	{
		uint32_t p = partitions->choices[row].partitions[0];
		const float *vector = partitions->sample + (size_t) row * dims;
		TileWords *words = centre_tile(partitions, p) + TILE_HEAD;
		float share = 1.0F / (float) ++partitions->loads[p];

		for (int i = 0; i < dims; i++)
			words[i].floats[p % TILE] +=
				share * (vector[i] - words[i].floats[p % TILE]);
	}
}

static void
adjust_handicaps(const Partitions *partitions)
{
	float fair =
		2.0F * (float) partitions->nsample / (float) partitions->count;
	double log_margin = 0;
	float step;

	memset(partitions->loads, 0, partitions->count * sizeof(uint32_t));
	for (uint32_t row = 0; row < partitions->nsample; row++)
	{
		partitions->loads[partitions->choices[row].partitions[0]]++;
		partitions->loads[partitions->choices[row].partitions[1]]++;
		log_margin += log(partitions->choices[row].margin + 1e-20);
	}

	/* The geometric mean, which wild rows do not move. */
	step = (float) exp(log_margin / partitions->nsample);
	for (uint32_t p = 0; p < partitions->count; p++)
		partitions->handicaps[p] +=
			step * fminf((float) partitions->loads[p] / fair - 1, 1);
}

/* Called by every member, once the sample is filled. */
void
partitions_train(Team *team, const Partitions *partitions)
{
	size_t dims = partitions->dims;

	if (team->rank == 0)
	{
		for (uint32_t p = 0; p < partitions->count; p += TILE)
			fill_tile(centre_tile(partitions, p), partitions->dims,
					  partitions->sample + p * dims, dims,
					  partitions->count - p);
		memset(partitions->handicaps, 0, partitions->count * sizeof(float));
	}
	team_barrier(team);

	for (int round = 0; round < CENTRING_ROUNDS + BALANCING_ROUNDS; round++)
	{
		team_foreach (team, range, partitions->nsample, 64)
			partitions_choose(
				partitions, partitions->sample + range.begin * dims, dims,
				range.end - range.begin, partitions->choices + range.begin);
		if (team->rank == 0 && round < CENTRING_ROUNDS)
			move_centres(partitions);
		else if (team->rank == 0)
			adjust_handicaps(partitions);
		team_barrier(team);
	}
}
