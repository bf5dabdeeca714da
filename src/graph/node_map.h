/*
 * node_map.h
 *	  A number for each of a few thousand nodes, in the order of their arrival.
 *
 * It is a hash table in the caller's memory, and never grows: a full one turns
 * new nodes away.
 */
#ifndef NODE_MAP_H
#define NODE_MAP_H

#include <string.h>

#include "graph/node_id.h"

#define MAX_MAPPED_NODES UINT16_MAX

/* The room for a map of this capacity, in uint32_t. */
#define NODE_MAP_WORDS(capacity) ((size_t) 3 * (capacity))

typedef union NodeValue
{
	int32_t whole;
	float real;
} NodeValue;

typedef struct NodeMap
{
	int count;
	int capacity;
	NodeId *ids;
	NodeValue *values;
	uint16_t *slots; /* twice the capacity; a place plus one, or 0 */
} NodeMap;

static inline void
node_map_clear(NodeMap *map)
{
	map->count = 0;
	memset(map->slots, 0, sizeof(uint16_t) * 2 * map->capacity);
}

static inline NodeMap
node_map_make(uint32_t *room, int capacity)
{
	NodeMap map = {0, capacity, room, (NodeValue *) (room + capacity),
				   (uint16_t *) (room + capacity + capacity)};

	node_map_clear(&map);
	return map;
}

/* The slot that leads to a node, or the empty one that would. */
static inline uint16_t *
node_map_slot(const NodeMap *map, NodeId id)
{
	uint32_t size = 2 * map->capacity;
	uint32_t slot = node_home(id, size);

	while (map->slots[slot] != 0 && map->ids[map->slots[slot] - 1] != id)
		slot = slot + 1 < size ? slot + 1 : 0;
	return &map->slots[slot];
}

/* A node's value, or NULL. */
static inline NodeValue *
node_map_find(const NodeMap *map, NodeId id)
{
	int slot = *node_map_slot(map, id);

	return slot != 0 ? &map->values[slot - 1] : NULL;
}

/* The same, but a new node is added with a value of zero if there is room. */
static inline NodeValue *
node_map_enter(NodeMap *map, NodeId id)
{
	uint16_t *slot = node_map_slot(map, id);

	if (*slot == 0)
	{
		if (map->count == map->capacity)
			return NULL;
		map->ids[map->count] = id;
		map->values[map->count].whole = 0;
		*slot = ++map->count;
	}
	return &map->values[*slot - 1];
}

#endif /* NODE_MAP_H */
