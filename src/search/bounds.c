/*
 * bounds.c
 *	  What a node's rounded vector proves about the operator's result.
 *
 * A node's error could point straight at the query, and for 8 bits or more it
 * costs little to allow for that.  For a compact node it would leave most rows
 * in doubt.  But that error has a random direction, so its share along any
 * other is normal, with a deviation of 1 / sqrt(width).  Bounds that allow for
 * a few such deviations are only likely: they may choose rows, but the table
 * must order them.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "catalog/settings.h"
#include "quantize/rotation.h"
#include "search/bounds.h"
#include "search/effort.h"

/* Less its bias, a compact node's score is off by at most twice its error. */
#define PROVEN_SHARE 2

/*
 * So many that a row is missed about half as often as target_recall allows,
 * if all rows lie within one deviation; usually it is ten times less often.
 * A long list that the user asks for asks for more of them too.
 */
static double
likely_deviations(const Store *store)
{
	double missed = Max(1 - ooddiskann_target_recall, 1e-12);

	return Max(sqrt(-2 * log(Min(missed, 0.5))) - 0.5,
			   0.5 * log(effort_requested(store) + 1) - 0.4);
}

/* Has the bounds of compact nodes allow for this many deviations. */
void
gauge_allow(Gauge *gauge, double deviations)
{
	if (gauge->deviation == 0)
		return;
	gauge->error_share = Min(deviations * gauge->deviation, PROVEN_SHARE);
	gauge->likely = gauge->error_share < PROVEN_SHARE;
}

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
		.placed = palloc(shape->width * sizeof(float)),
		.error_share = 1};

	/* A folded query is as good as the folded nodes, which have no bounds. */
	gauge.blind = !frame_project(shape, query, gauge.placed) &&
				  shape->width == shape->dims;
	gauge.blind |= !gauge.metric->prepare(&gauge.scale, gauge.placed,
										  frame->centre, shape->width);
	gauge.blind |= !frame_place_query(frame, gauge.placed, gauge.placed);
	gauge.scale.error +=
		2 * FLT_EPSILON * vector_norm(gauge.placed, shape->width);
	if (shape->element == ELEMENT_COMPACT)
	{
		gauge.scale.own_rounding += 2 * ROTATION_ERROR;
		gauge.deviation = 1 / sqrt(shape->width);
		gauge_allow(&gauge, likely_deviations(store));
	}
	return gauge;
}

/* "score" is the node's frame_score() for gauge->placed. */
Bounds
gauge_bounds(const Gauge *gauge, const DiskNode *node, float score)
{
	double error = gauge->error_share * node->error;

	if (gauge->blind || isinf(node->error) || isinf(score))
		return (Bounds) {-INFINITY, INFINITY};

	/* Of the row's rotation, and of the query's. */
	if (gauge->deviation > 0)
		error += 2 * ROTATION_ERROR * node->norm;
	return gauge->metric->bounds(
		&gauge->scale, (NodeScore) {score, (float) error, node->norm});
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
