/*
 * edges.h
 *	  Pruning, reversing and completing the edges of a new graph.
 */
#ifndef EDGES_H
#define EDGES_H

#include "graph/graph.h"
#include "graph/panel.h"

/* The nodes below "rows" are rows; any others are queries. */
typedef struct RowGraph
{
	const Points *points;
	const Graph *graph;
	uint32_t rows;
	int max_degree;

	/* This member's own, for a node's edges or a query's answers. */
	Panel panel;
	PruneTable table;
} RowGraph;

extern RowGraph edges_alloc(Team *team, const Points *points,
							const Graph *graph, uint32_t rows, int max_degree,
							bool tiled);
extern int edges_measure(const RowGraph *rows, NodeId id, Neighbor *neighbors);
extern void edges_prune(const RowGraph *rows, NodeId id, float alpha);
extern void edges_add(const RowGraph *rows, NodeId id, const NodeId *to,
					  int count, float alpha);
extern void edges_reverse(Team *team, const RowGraph *rows, uint8_t *degrees);
extern void edges_adopt_orphans(Team *team, const RowGraph *rows,
								uint8_t *reached);

#endif /* EDGES_H */
