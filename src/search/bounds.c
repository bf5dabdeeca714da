/*
 * bounds.c
 *	  What a node's rounded vector proves about the operator's result.
 *
 * Three errors are allowed for: the node's rounding, our own float sums, and
 * the operator's, which may also overflow or underflow.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "search/bounds.h"

/* A distance this small or this large has a square outside a float's range. */
#define TINY_DISTANCE 1e-18
#define HUGE_DISTANCE 1e19

static const Bounds unknown = {-INFINITY, INFINITY};

/* The index must have a centre. */
Gauge
gauge_make(const Store *store, const float *query)
{
	const Frame *frame = &store->frame;
	const Shape *shape = &frame->shape;
	Gauge gauge = {.store = store,
				   .placed = palloc(shape->width * sizeof(float)),
				   .rounding = (shape->dims + 16) * (FLT_EPSILON / 2),
				   .own_rounding = sum_error(shape->width),
				   .query_norm = vector_norm(query, shape->dims)};

	frame_project(shape, query, gauge.placed);
	gauge.blind = !frame_place_query(frame, gauge.placed, gauge.placed);
	gauge.query_error =
		2 * FLT_EPSILON * vector_norm(gauge.placed, shape->width) +
		TINY_DISTANCE;

	if (shape->metric == METRIC_COSINE)
	{
		gauge.blind |= gauge.query_norm < 1e-15 || gauge.query_norm > 1e18;
		gauge.query_error += FLT_EPSILON / frame->unit;
	}
	else if (shape->metric == METRIC_INNER_PRODUCT)
	{
		gauge.centre_norm = vector_norm(frame->centre, shape->width);
		for (int i = 0; i < shape->width; i++)
			gauge.centre_distance -= (double) query[i] * frame->centre[i];

		/* If ordinary rows overflow, the nearest are as likely to give NaN. */
		gauge.blind |=
			gauge.query_norm *
				(gauge.centre_norm + 2 * frame->unit * sqrt(shape->width)) >
			FLT_MAX;
	}
	return gauge;
}

static Bounds
inner_product_bounds(const Gauge *gauge, const DiskNode *node, float score)
{
	double unit = gauge->store->frame.unit;
	double norm = node->norm * unit;
	double middle = gauge->centre_distance + gauge->query_norm * unit * score;
	double error = (node->error + TINY_DISTANCE) * unit +
				   gauge->rounding * norm +
				   gauge->own_rounding * (norm + gauge->centre_norm);

	if (!(gauge->query_norm * norm < FLT_MAX / 2))
		return unknown;
	error = error * gauge->query_norm + TINY_DISTANCE * TINY_DISTANCE;
	return (Bounds) {middle - error, middle + error};
}

/*
 * Between unit vectors, cosine distance is half the square of L2.  The
 * operator errs in its product, and in its norms by a share of the cosine.
 */
static Bounds
cosine_bounds(const Gauge *gauge, Bounds l2)
{
	double low = l2.low * l2.low / 2;
	double high = l2.high * l2.high / 2;
	double cosine = Min(Max(fabs(1 - low), fabs(1 - high)), 1);
	double error = gauge->rounding * (1 + cosine);

	return (Bounds) {low - error, high + error};
}

/* "score" is the node's frame_score() for gauge->placed. */
Bounds
gauge_bounds(const Gauge *gauge, const DiskNode *node, float score)
{
	const Frame *frame = &gauge->store->frame;
	double distance;
	double error;
	Bounds bounds;

	if (gauge->blind || isinf(node->error) || isinf(score))
		return unknown;
	if (frame->shape.metric == METRIC_INNER_PRODUCT)
		return inner_product_bounds(gauge, node, score);

	/* A root has half the relative error of its sum. */
	distance = sqrt((double) score);
	error =
		node->error + gauge->query_error + gauge->own_rounding / 2 * distance;
	bounds.low = Max(distance - error, 0) * frame->unit;
	bounds.high = (distance + error) * frame->unit;
	if (frame->shape.metric == METRIC_COSINE)
		return cosine_bounds(gauge, bounds);

	bounds.low *= 1 - gauge->rounding / 2;
	bounds.high *= 1 + gauge->rounding / 2;
	bounds.low = Min(bounds.low, HUGE_DISTANCE) - TINY_DISTANCE;
	bounds.high =
		bounds.high < HUGE_DISTANCE ? bounds.high + TINY_DISTANCE : DBL_MAX;
	return bounds;
}

/* The score of a node at this distance, but for rounding. */
float
gauge_score_at(const Gauge *gauge, double distance)
{
	const Frame *frame = &gauge->store->frame;
	double score;

	if (frame->shape.metric == METRIC_INNER_PRODUCT)
		score = (distance - gauge->centre_distance) /
				(gauge->query_norm * frame->unit);
	else
		score = (frame->shape.metric == METRIC_COSINE ? 2 : fabs(distance)) *
				distance / (frame->unit * frame->unit);
	return fabs(score) < FLT_MAX ? (float) score
								 : (float) copysign(INFINITY, score);
}

Bounds
bounds_exact(double distance)
{
	double rank = isnan(distance) ? INFINITY : Min(distance, DBL_MAX);

	return (Bounds) {rank, rank};
}
