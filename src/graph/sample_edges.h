/*
 * sample_edges.h
 *	  Stitching the answers of all sample queries, in a new graph.
 */
#ifndef SAMPLE_EDGES_H
#define SAMPLE_EDGES_H

#include "graph/edges.h"
#include "graph/greedy.h"

extern void sample_edges_measure(Team *team);
extern void sample_edges_add(Team *team, const RowGraph *rows,
							 uint32_t queries, Greedy *greedy, int slack);

#endif /* SAMPLE_EDGES_H */
