/*
 * gorder.h
 *	  ParallelGorder: putting nodes that are read together on one page.
 */
#ifndef GORDER_H
#define GORDER_H

#include "graph/graph.h"

typedef struct GorderSpec
{
	uint32_t nodes;	 /* in the graph */
	uint32_t placed; /* only the nodes below this number are ordered */
	int sector;		 /* nodes a page */
} GorderSpec;

extern void gorder_measure(Team *team, const GorderSpec *spec);
extern void gorder_pack(Team *team, const GorderSpec *spec, const Graph *graph,
						NodeId *order);

#endif /* GORDER_H */
