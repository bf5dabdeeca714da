/*
 * neighbors.c
 *	  Ordering short lists of nodes.
 */
#include "graph/neighbors.h"

/* Shell sort: for a few dozen keys, qsort's calls would cost more. */
void
keys_sort(uint64_t *keys, size_t count)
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
