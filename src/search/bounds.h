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
} Gauge;

extern Gauge gauge_make(const Store *store, const float *query);
extern Bounds gauge_bounds(const Gauge *gauge, const DiskNode *node,
						   float score);
extern float gauge_score_at(const Gauge *gauge, double distance);
extern Bounds bounds_exact(double distance);

#endif /* BOUNDS_H */
