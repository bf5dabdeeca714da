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
extern bool node_set_add(NodeSet *set, NodeId id);
extern int node_set_add_all(NodeSet *set, const NodeId *ids, int count,
							NodeId *added);
extern bool node_set_contains(const NodeSet *set, NodeId id);
extern void node_set_remove(NodeSet *set, NodeId id);

#endif /* NODE_SET_H */
