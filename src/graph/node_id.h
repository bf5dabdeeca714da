/*
 * node_id.h
 *	  Node numbers, alone and with a distance.
 */
#ifndef NODE_ID_H
#define NODE_ID_H

#include <stdint.h>

typedef uint32_t NodeId;

#define NO_NODE ((NodeId) UINT32_MAX)

/* The most edges that a node can have. */
#define MAX_DEGREE 256

typedef struct Neighbor
{
	float distance; /* never NaN */
	NodeId id;
} Neighbor;

/* Where a node belongs in a hash table of "size" slots. */
static inline uint32_t
node_home(NodeId id, uint32_t size)
{
	return (uint64_t) (id * 0x9E3779B1U) * size >> 32;
}

#endif /* NODE_ID_H */
