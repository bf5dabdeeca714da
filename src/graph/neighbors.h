/*
 * neighbors.h
 *	  Ordering and searching short lists of nodes.
 */
#ifndef NEIGHBORS_H
#define NEIGHBORS_H

#include <stdbool.h>
#include <string.h>

#include "graph/node_id.h"

/* An integer that sorts by distance, and then by number. */
static inline uint64_t
neighbor_key(Neighbor neighbor)
{
	uint32_t bits;

	memcpy(&bits, &neighbor.distance, sizeof(bits));
	bits ^= (uint32_t) ((int32_t) bits >> 31) | 0x80000000U;
	return (uint64_t) bits << 32 | neighbor.id;
}

static inline Neighbor
neighbor_of_key(uint64_t key)
{
	uint32_t bits = key >> 32;
	Neighbor neighbor = {.id = (NodeId) key};

	bits ^= (uint32_t) ((int32_t) ~bits >> 31) | 0x80000000U;
	memcpy(&neighbor.distance, &bits, sizeof(bits));
	return neighbor;
}

static inline bool
ids_contain(const NodeId *ids, int count, NodeId id)
{
	int matches = 0;

	/* Without an early exit the compiler vectorizes this. */
	for (int i = 0; i < count; i++)
		matches += ids[i] == id;
	return matches > 0;
}

extern void keys_sort(uint64_t *keys, size_t count);
extern void keys_select(uint64_t *keys, size_t count, size_t place);
extern void neighbors_sort(Neighbor *neighbors, int count);
extern void neighbors_sort_jumbled(Neighbor *neighbors, int count);

#endif /* NEIGHBORS_H */
