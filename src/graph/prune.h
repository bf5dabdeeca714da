/*
 * prune.h
 *	  RobustPrune: choosing a node's edges from candidates.
 */
#ifndef PRUNE_H
#define PRUNE_H

#include <stddef.h>

#include "graph/node_id.h"

/* Candidates beyond this many, the farthest, are not considered. */
#define MAX_PRUNE_CANDIDATES 768

/* A way to measure the graph's distance from one node to others. */
typedef struct Ruler
{
	void (*measure)(const void *space, NodeId from, const NodeId *to,
					int count, float *distances);
	const void *space;
} Ruler;

/*
 * The distance from candidate i to a later one j is between[i * stride + j].
 */
typedef struct PruneTable
{
	float *between;
	size_t stride;
} PruneTable;

extern int robust_prune_table(PruneTable table, const Neighbor *candidates,
							  int count, float alpha, int limit,
							  NodeId *chosen);
extern int robust_prune(Ruler ruler, Neighbor *candidates, int count,
						float alpha, int limit, NodeId *chosen);

#endif /* PRUNE_H */
