/*
 * graph.h
 *	  The edges of a graph under construction.
 */
#ifndef GRAPH_H
#define GRAPH_H

#include "graph/node_id.h"
#include "team/team.h"

typedef struct Edges
{
	uint16_t degree;
	uint16_t stitched; /* this many, the last, come from the sample */
	NodeId to[];
} Edges;

typedef struct Graph
{
	int capacity; /* edges a node */
	NodeId *words;
} Graph;

static inline Graph
graph_alloc(Team *team, uint32_t count, int capacity)
{
	return (Graph) {capacity,
					team_alloc(team, count, (capacity + 1) * sizeof(NodeId))};
}

static inline Edges *
graph_edges(const Graph *graph, NodeId id)
{
	return (Edges *) (graph->words + (size_t) id * (graph->capacity + 1));
}

/* Starts loading a node's first "count" edges. */
static inline void
graph_prefetch(const Graph *graph, NodeId id, int count)
{
	const NodeId *words = (const NodeId *) graph_edges(graph, id);

	for (int i = 0; i <= count; i += 16)
		__builtin_prefetch(words + i);
}

/* A grain that gives each member one range of the nodes to itself. */
static inline size_t
graph_share(const Team *team, uint32_t count)
{
	return count / team->size + 1;
}

#endif /* GRAPH_H */
