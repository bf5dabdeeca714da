/*
 * top_k.h
 *	  Keeping the k nearest of the nodes that are offered.
 *
 * They are an array of k neighbor_key()s: a heap with the farthest first, in
 * which an empty place is NO_NODE at infinity.  keys_sort() puts the result in
 * order, and ends the offering.
 */
#ifndef TOP_K_H
#define TOP_K_H

#include <math.h>

#include "graph/neighbors.h"

/* k is at least 1. */
static inline void
top_k_reset(uint64_t *top, size_t k)
{
	top[0] = neighbor_key((Neighbor) {INFINITY, NO_NODE});
	for (size_t i = 1; i < k; i++)
		top[i] = top[0];
}

/* The k-th distance, which is infinite while there are fewer. */
static inline float
top_k_reach(const uint64_t *top)
{
	return neighbor_of_key(top[0]).distance;
}

/* Returns whether it was kept.  Lower numbers win ties; NaN is infinity. */
static inline bool
top_k_offer(uint64_t *top, uint32_t k, Neighbor offered)
{
	uint32_t place = 0;
	uint64_t key;

	offered.distance =
		offered.distance < INFINITY ? offered.distance : INFINITY;
	key = neighbor_key(offered);
	if (key >= top[0])
		return false;
	for (uint32_t child = 1; child < k; child = 2 * place + 1)
	{
		child += child + 1 < k && top[child + 1] > top[child];
		if (top[child] <= key)
			break;
		top[place] = top[child];
		place = child;
	}
	top[place] = key;
	return true;
}

/* Lists the nodes that were kept, nearest first, and returns how many. */
static inline int
top_k_finish(uint64_t *top, int k, NodeId *ids)
{
	int count = 0;

	keys_sort(top, k);
	for (; count < k && (NodeId) top[count] != NO_NODE; count++)
		ids[count] = (NodeId) top[count];
	return count;
}

#endif /* TOP_K_H */
