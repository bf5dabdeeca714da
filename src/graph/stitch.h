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
#define MAX_FELLOWS 8
#define SPONSORS 2

/* An answer's worth falls with its rank plus this. */
#define RANK_OFFSET 10.0F

/*
 * A query's answers, nearest first.  Each should link to its fellows, and its
 * sponsors, which are better answers, should link to it.
 */
typedef struct Stitch
{
	int count;
	NodeId answers[MAX_ANSWERS];
	uint8_t degrees[MAX_ANSWERS];
	uint8_t fellows[MAX_ANSWERS][MAX_FELLOWS]; /* places in "answers" */
	uint8_t nsponsors[MAX_ANSWERS];
	uint8_t sponsors[MAX_ANSWERS][SPONSORS];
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
