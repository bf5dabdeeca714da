/*
 * bounds.c
 *	  What a node's rounded vector proves about the operator's result.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "search/bounds.h"

/* The index must have a centre. */
Gauge
gauge_make(const Store *store, const float *query)
{
	const Frame *frame = &store->frame;
	const Shape *shape = &frame->shape;
	Gauge gauge = {
		.metric = metric_ops(shape->metric),
		.scale = {.unit = frame->unit,
				  .rounding = (shape->dims + 16) * (FLT_EPSILON / 2),
				  .own_rounding = sum_error(shape->width),
				  .norm = vector_norm(query, shape->dims)},
		.placed = palloc(shape->width * sizeof(float))};

	frame_project(shape, query, gauge.placed);
	gauge.blind = !frame_place_query(frame, gauge.placed, gauge.placed);
	gauge.scale.error =
		2 * FLT_EPSILON * vector_norm(gauge.placed, shape->width);
	gauge.blind |= !gauge.metric->prepare(&gauge.scale, query, frame->centre,
										  shape->width);
	return gauge;
}

/* "score" is the node's frame_score() for gauge->placed. */
Bounds
gauge_bounds(const Gauge *gauge, const DiskNode *node, float score)
{
	if (gauge->blind || isinf(node->error) || isinf(score))
		return (Bounds) {-INFINITY, INFINITY};
	return gauge->metric->bounds(&gauge->scale,
								 (NodeScore) {score, node->error, node->norm});
}

/* The score of a node at this distance, but for rounding. */
float
gauge_score_at(const Gauge *gauge, double distance)
{
	double score = gauge->metric->score_at(&gauge->scale, distance);

	return fabs(score) < FLT_MAX ? (float) score
								 : (float) copysign(INFINITY, score);
}

Bounds
bounds_exact(double distance)
{
	double rank = isnan(distance) ? INFINITY : Min(distance, DBL_MAX);

	return (Bounds) {rank, rank};
}
