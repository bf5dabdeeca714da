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
#define MAX_FELLOWS 16

/* A query's answers, and the fellow answers that each should have edges to. */
typedef struct Stitch
{
	int count;
	NodeId answers[MAX_ANSWERS];
	uint8_t degrees[MAX_ANSWERS];
	uint8_t fellows[MAX_ANSWERS][MAX_FELLOWS]; /* places in "answers" */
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

extern int stitch_breadth(uint64_t rows, uint64_t queries);
extern void stitch_choose(Ruler ruler, Distances *between, Stitch *stitch);
extern void stitch_choose_measured(const Distances *between, Stitch *stitch);
extern bool stitch_apply(const Stitch *stitch, int place, EdgeList edges,
						 int max_degree);

#endif /* STITCH_H */
