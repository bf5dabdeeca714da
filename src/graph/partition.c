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

#include "graph/partition.h"
#include "kernels/kernels.h"

#define CENTRING_ROUNDS 8
#define BALANCING_ROUNDS 24

Partitions
partitions_alloc(Team *team, uint32_t count, int dims, uint32_t nsample)
{
	Partitions partitions = {count, dims, nsample};

	partitions.sample = team_alloc(team, nsample, dims * sizeof(float));
	partitions.choices = team_alloc(team, nsample, sizeof(Choices));
	partitions.centres = team_alloc(team, count, dims * sizeof(float));
	partitions.handicaps = team_alloc(team, count, sizeof(float));
	partitions.loads = team_alloc(team, count, sizeof(uint32_t));
	return partitions;
}

Choices
partitions_choose(const Partitions *partitions, const float *row)
{
	float distances[PARTITION_CHOICES + 1];
	uint32_t nearest[PARTITION_CHOICES + 1] = {0};
	Choices choices;
	int count = 0;

	for (uint32_t p = 0; p < partitions->count; p++)
	{
		const float *centre =
			partitions->centres + (size_t) p * partitions->dims;
		float distance =
			partitions->handicaps[p] +
			kernels.l2[ELEMENT_FLOAT32](row, centre, 1, partitions->dims);
		int place = count;

		for (; place > 0 && distances[place - 1] > distance; place--)
		{
			distances[place] = distances[place - 1];
			nearest[place] = nearest[place - 1];
		}
		distances[place] = distance;
		nearest[place] = p;
		count += count < PARTITION_CHOICES;
	}

	for (int i = 0; i < PARTITION_CHOICES; i++)
		choices.partitions[i] = nearest[i < count ? i : count - 1];
	choices.margin = count < 3 ? 0 : distances[2] - distances[1];
	return choices;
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
		float *centre = partitions->centres + (size_t) p * dims;
		float share = 1.0F / (float) ++partitions->loads[p];

		for (int i = 0; i < dims; i++)
			centre[i] += share * (vector[i] - centre[i]);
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
	if (team->rank == 0)
	{
		memcpy(partitions->centres, partitions->sample,
			   (size_t) partitions->count * partitions->dims * sizeof(float));
		memset(partitions->handicaps, 0, partitions->count * sizeof(float));
	}
	team_barrier(team);

	for (int round = 0; round < CENTRING_ROUNDS + BALANCING_ROUNDS; round++)
	{
		team_foreach (team, range, partitions->nsample, 64)
			for (size_t row = range.begin; row < range.end; row++)
				partitions->choices[row] = partitions_choose(
					partitions, partitions->sample + row * partitions->dims);
		if (team->rank == 0 && round < CENTRING_ROUNDS)
			move_centres(partitions);
		else if (team->rank == 0)
			adjust_handicaps(partitions);
		team_barrier(team);
	}
}
