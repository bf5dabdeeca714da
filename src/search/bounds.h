/*
 * bounds.h
 *	  What a node's rounded vector proves about the operator's result.
 */
#ifndef BOUNDS_H
#define BOUNDS_H

#include "storage/store.h"

/* One query, ready to be compared with nodes. */
typedef struct Gauge
{
	const MetricOps *metric;
	QueryScale scale;
	float *placed;
	bool blind; /* the query is out of range: nodes prove nothing */

	double error_share; /* of a node's error, that its bounds allow for */
	double deviation;	/* of that share, if nodes are compact; else 0 */
	bool likely;		/* the bounds are no proof */
} Gauge;

extern Gauge gauge_make(const Store *store, const float *query);
extern void gauge_allow(Gauge *gauge, double deviations);
extern Bounds gauge_bounds(const Gauge *gauge, const DiskNode *node,
						   float score);
extern float gauge_score_at(const Gauge *gauge, double distance);
extern Bounds bounds_exact(double distance);

#endif /* BOUNDS_H */
