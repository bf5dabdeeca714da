/*
 * neighbors.c
 *	  Ordering lists of nodes.
 */
#include "graph/neighbors.h"
#include "graph/prune.h"
#include "team/random.h"

#define BINS 512
#define FEW_KEYS 64
#define MAX_DEPTH 64

/* Shell sort: for a few dozen keys, qsort's calls would cost more. */
static void
sort_few(uint64_t *keys, size_t count)
{
	size_t gap = 1;

	while (gap < count / 9)
		gap = 3 * gap + 1;
	for (; gap > 0; gap /= 3)
		for (size_t i = gap; i < count; i++)
		{
			uint64_t key = keys[i];
			size_t place = i;

			for (; place >= gap && keys[place - gap] > key; place -= gap)
				keys[place] = keys[place - gap];
			keys[place] = key;
		}
}

/* Moves the keys below the pivot to the front, and returns its new place. */
static size_t
partition_keys(uint64_t *keys, size_t first, size_t last, size_t chosen)
{
	uint64_t pivot = keys[chosen];
	size_t place = first;

	keys[chosen] = keys[last];

	/* Swapping every key costs less than a branch that cannot be predicted. */
	for (size_t i = first; i < last; i++)
	{
		uint64_t key = keys[i];

		keys[i] = keys[place];
		keys[place] = key;
		place += key < pivot;
	}
	keys[last] = keys[place];
	keys[place] = pivot;
	return place;
}

/* Quicksort, down to short stretches.  Many keys must not be mostly equal. */
void
keys_sort(uint64_t *keys, size_t count)
{
	size_t ends[MAX_DEPTH]; /* of the stretches that wait */
	size_t first = 0;
	int waiting = 0;

	ends[waiting++] = count;
	while (waiting > 0)
	{
		size_t end = ends[waiting - 1];

		if (end - first > FEW_KEYS && waiting < MAX_DEPTH)
		{
			ends[waiting++] =
				partition_keys(keys, first, end - 1,
							   first + random_at(first, end) % (end - first));
			continue;
		}
		sort_few(keys + first, end - first);
		first = end + 1;
		waiting--;
	}
}

/*
 * Quickselect: puts at "place" the key that a sort would, and the lesser keys
 * before it.  The keys must differ.
 */
void
keys_select(uint64_t *keys, size_t count, size_t place)
{
	for (size_t first = 0, end = count; first + 1 < end;)
	{
		size_t chosen = first + random_at(first, end) % (end - first);
		size_t split = partition_keys(keys, first, end - 1, chosen);

		first = split <= place ? split + 1 : first;
		end = split >= place ? split : end;
	}
}

/* Insertion sort: a search leaves its nodes nearly in order already. */
void
neighbors_sort(Neighbor *neighbors, int count)
{
	for (int i = 1; i < count; i++)
	{
		Neighbor neighbor = neighbors[i];
		uint64_t key = neighbor_key(neighbor);
		int place = i;

		for (; place > 0 && neighbor_key(neighbors[place - 1]) > key; place--)
			neighbors[place] = neighbors[place - 1];
		neighbors[place] = neighbor;
	}
}

/*
 * The same for at most MAX_PRUNE_CANDIDATES in no order.  Dealing them into
 * bins first leaves few of the branches that cannot be predicted.
 */
void
neighbors_sort_jumbled(Neighbor *neighbors, int count)
{
	Neighbor copy[MAX_PRUNE_CANDIDATES];
	uint16_t bins[MAX_PRUNE_CANDIDATES];
	uint16_t starts[BINS + 1] = {0};
	uint32_t least = UINT32_MAX;
	uint32_t most = 0;
	uint64_t factor;

	for (int i = 0; i < count; i++)
	{
		uint32_t key = neighbor_key(copy[i] = neighbors[i]) >> 32;

		least = key < least ? key : least;
		most = key > most ? key : most;
	}
	factor = ((uint64_t) BINS << 32) / ((uint64_t) (most - least) + 1);
	for (int i = 0; i < count; i++)
	{
		bins[i] = ((neighbor_key(copy[i]) >> 32) - least) * factor >> 32;
		starts[bins[i] + 1]++;
	}
	for (int bin = 1; bin < BINS; bin++)
		starts[bin] += starts[bin - 1];
	for (int i = 0; i < count; i++)
		neighbors[starts[bins[i]]++] = copy[i];
	neighbors_sort(neighbors, count);
}
