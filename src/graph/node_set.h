/*
 * node_set.h
 *	  A set of numbers below a limit: a hash table until a bitmap is smaller.
 */
#ifndef NODE_SET_H
#define NODE_SET_H

#include <stdbool.h>
#include <stddef.h>

#include "graph/node_id.h"

/* Where growing structures get memory.  allocate() does not return NULL. */
typedef struct Allocator
{
	void *(*allocate)(void *context, size_t size);
	void (*release)(void *memory);
	void *context;
} Allocator;

typedef struct NodeSet
{
	Allocator allocator;
	NodeId limit;
	uint32_t count;
	uint32_t mask;	 /* the hash table's size less one; 0 for a bitmap */
	uint32_t *words; /* the table holds each member plus one */
} NodeSet;

extern NodeSet node_set_make(Allocator allocator, NodeId limit,
							 uint32_t expected);
extern bool node_set_add_hashed(NodeSet *set, NodeId id);
extern bool node_set_contains(const NodeSet *set, NodeId id);
extern void node_set_remove(NodeSet *set, NodeId id);

/* Returns whether "id", which is below the limit, is new. */
static inline bool
node_set_add(NodeSet *set, NodeId id)
{
	uint32_t bit = 1U << (id % 32);
	bool added;

	if (set->mask != 0)
		return node_set_add_hashed(set, id);
	added = (set->words[id / 32] & bit) == 0;
	set->words[id / 32] |= bit;
	set->count += added;
	return added;
}

#endif /* NODE_SET_H */
