/*
 * vamana.h
 *	  RobustVamana: the graph over rows, shaped by sample queries.
 */
#ifndef VAMANA_H
#define VAMANA_H

#include "graph/graph.h"
#include "graph/points.h"

/* The points are the rows, and after them the queries. */
typedef struct VamanaSpec
{
	uint32_t rows; /* at least 1 */
	uint32_t queries;
	int max_degree;
	int list_size;
	float alpha;
} VamanaSpec;

/* The Graph's capacity.  The slack lets a node be pruned less often. */
static inline int
vamana_capacity(int max_degree)
{
	return max_degree + max_degree / 4;
}

extern void vamana_measure(Team *team, const VamanaSpec *spec, int dims);
extern void vamana_build(Team *team, const VamanaSpec *spec,
						 const Points *points, const Graph *graph);

#endif /* VAMANA_H */
