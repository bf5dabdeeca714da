/*
 * stitch.h
 *	  RobustStitch: joining the rows that answer the same query.
 */
#ifndef STITCH_H
#define STITCH_H

#include "graph/graph.h"
#include "graph/prune.h"

extern int stitch_choose(Ruler ruler, NodeId row, const NodeId *linked,
						 int nlinked, const NodeId *answers, int nanswers,
						 int wanted, NodeId *chosen);
extern void robust_stitch(Ruler ruler, const Graph *graph, NodeId row,
						  NodeId first_query, int max_degree);

#endif /* STITCH_H */
