/*
 * greedy.h
 *	  GreedySearch over a graph under construction.
 */
#ifndef GREEDY_H
#define GREEDY_H

#include "graph/graph.h"
#include "graph/points.h"

/* One member's state, reused from search to search. */
typedef struct Greedy
{
	const Points *points;
	const Graph *graph;
	uint32_t nodes;
	uint8_t *marks; /* "epoch" for the nodes that this search has scored */
	uint8_t epoch;

	uint64_t *list; /* the best nodes, in order; see greedy.c */
	int listed;
	Neighbor *expanded; /* with room for MAX_PRUNE_CANDIDATES more */
	int nexpanded;
	int max_expanded;
} Greedy;

extern Greedy greedy_alloc(Team *team, const Points *points,
						   const Graph *graph, uint32_t nodes, int list_size);
extern void greedy_search(Greedy *greedy, NodeId start, NodeId target,
						  int list_size, NodeId below);
extern bool greedy_finds(Greedy *greedy, NodeId start, NodeId target,
						 int list_size, NodeId below);
extern void greedy_search_widely(Greedy *greedy, NodeId target, int list_size,
								 NodeId below);
extern NodeId greedy_result(const Greedy *greedy, int rank);

#endif /* GREEDY_H */
