/*
 * sample_edges.h
 *	  Stitching the answers of all sample queries, in a new graph.
 */
#ifndef SAMPLE_EDGES_H
#define SAMPLE_EDGES_H

#include "graph/edges.h"
#include "graph/greedy.h"
#include "graph/vamana.h"

extern void sample_edges_measure(Team *team, const VamanaSpec *spec);
extern void sample_edges_add(Team *team, const VamanaSpec *spec,
							 const RowGraph *rows, Greedy *greedy);

#endif /* SAMPLE_EDGES_H */
