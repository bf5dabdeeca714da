/*
 * stitch.h
 *	  RobustStitch: joining the rows that answer the same query.
 */
#ifndef STITCH_H
#define STITCH_H

#include <stdbool.h>

#include "graph/prune.h"

/* The graph takes at most one sample query for this many rows. */
#define ROWS_PER_QUERY 10

#define MAX_ANSWERS 256
#define ANSWER_EDGES 8

/* A query's answers, nearest first.  Each should link to its neighbors. */
typedef struct Stitch
{
	int count;
	NodeId answers[MAX_ANSWERS];
	uint8_t degrees[MAX_ANSWERS];
	uint8_t neighbors[MAX_ANSWERS][ANSWER_EDGES]; /* places in "answers" */
} Stitch;

/* A node's edges, wherever it keeps them. */
typedef struct EdgeList
{
	NodeId *to;
	uint16_t *degree;
	uint16_t *stitched; /* this many, the last, come from the sample */
} EdgeList;

/* Between the answers.  The padding keeps a column out of one cache set. */
typedef struct Distances
{
	float of[MAX_ANSWERS][MAX_ANSWERS + 16];
} Distances;

extern void stitch_measure(Ruler ruler, const Stitch *stitch,
						   Distances *between);
extern void stitch_choose(const Distances *between, Stitch *stitch);

#endif /* STITCH_H */
