/*
 * vamana.h
 *	  RobustVamana: the graph over rows, shaped by sample queries.
 */
#ifndef VAMANA_H
#define VAMANA_H

#include "graph/groups.h"

/* Where the candidates for a row's edges come from. */
typedef enum Candidates
{
	CANDIDATES_GROUPS, /* matrix products in small groups of rows */
	CANDIDATES_SEARCH  /* a search for each row, as in the paper */
} Candidates;

/* The points are the rows, and after them the queries. */
typedef struct VamanaSpec
{
	uint32_t rows; /* at least 1 */
	uint32_t queries;
	int max_degree;
	int list_size;
	float alpha;
	Candidates candidates;
	bool by_direction; /* see "Distances" in the README; all weights are 1 */
	bool partial;	   /* each row gets edges from a second graph too */
} VamanaSpec;

/* Only rows of one length, and of this many dimensions, go by direction. */
#define MIN_SPHERE_DIMS 48

static inline bool
lengths_agree(double a, double b)
{
	return a <= 1.01 * b && b <= 1.01 * a;
}

static inline bool
vamana_uses_groups(const VamanaSpec *spec)
{
	return spec->candidates == CANDIDATES_GROUPS &&
		   spec->rows >= MIN_GROUPED_ROWS;
}

/* The Graph's capacity.  The slack lets a node be pruned less often. */
static inline int
vamana_capacity(const VamanaSpec *spec)
{
	if (vamana_uses_groups(spec))
		return 2 * spec->max_degree + 15;
	return spec->max_degree + (spec->max_degree + 3) / 4;
}

extern void vamana_measure(Team *team, const VamanaSpec *spec,
						   const Points *points);
extern void vamana_build(Team *team, const VamanaSpec *spec,
						 const Points *points, const Graph *graph);

/* For a row at this squared distance from the centre; see the README. */
static inline float
direction_weight(float square)
{
	return 1 / __builtin_sqrtf(1 + square);
}

#endif /* VAMANA_H */
