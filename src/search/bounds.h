/*
 * bounds.h
 *	  What a node's rounded vector proves about the operator's result.
 */
#ifndef BOUNDS_H
#define BOUNDS_H

#include "storage/store.h"

/*
 * Limits on a row's rank: its distance as the operator computes it, except
 * that infinity is DBL_MAX and NaN is infinity, so that ranks sort as SQL
 * sorts distances.  The two are equal once the rank is known.
 */
typedef struct Bounds
{
	double low;
	double high;
} Bounds;

/* One query, ready to be compared with nodes. */
typedef struct Gauge
{
	const Store *store;
	float *placed;
	bool
		blind; /* the query is out of the frame's range: nodes prove nothing */
	double rounding;	 /* relative error of a sum that the operator takes */
	double own_rounding; /* and of one that a kernel does */
	double query_error;	 /* in the frame's units, like DiskNode.error */
	double query_norm;
	double centre_norm;
	double centre_distance; /* for inner product */
} Gauge;

extern Gauge gauge_make(const Store *store, const float *query);
extern Bounds gauge_bounds(const Gauge *gauge, const DiskNode *node,
						   float score);
extern float gauge_score_at(const Gauge *gauge, double distance);
extern Bounds bounds_exact(double distance);

#endif /* BOUNDS_H */
