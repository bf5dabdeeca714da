/*
 * metric.c
 *	  The operations of each metric.
 *
 * Bounds allow for three errors: the node's rounding, our own float sums, and
 * the operator's, which may also overflow or underflow.
 */
#include <float.h>
#include <math.h>

#include "metric/metric.h"

/* A distance this small or this large has a square outside a float's range. */
#define TINY_DISTANCE 1e-18
#define HUGE_DISTANCE 1e19

/* Outside this range the cosine operator's squares leave a float's. */
#define LEAST_COSINE_NORM 1e-15
#define GREATEST_COSINE_NORM 1e18

static bool
l2_prepare(QueryScale *scale, const float *query, const float *centre,
		   int width)
{
	return true;
}

/* The true distance.  A root has half the relative error of its sum. */
static Bounds
euclidean_bounds(const QueryScale *scale, NodeScore node)
{
	double distance = sqrt((double) node.score);
	double error = node.error + scale->error + TINY_DISTANCE +
				   scale->own_rounding / 2 * distance;

	return (Bounds) {(distance > error ? distance - error : 0) * scale->unit,
					 (distance + error) * scale->unit};
}

static Bounds
l2_bounds(const QueryScale *scale, NodeScore node)
{
	Bounds bounds = euclidean_bounds(scale, node);
	double low = bounds.low * (1 - scale->rounding / 2);
	double high = bounds.high * (1 + scale->rounding / 2);

	return (Bounds) {(low < HUGE_DISTANCE ? low : HUGE_DISTANCE) -
						 TINY_DISTANCE,
					 high < HUGE_DISTANCE ? high + TINY_DISTANCE : DBL_MAX};
}

static double
l2_score_at(const QueryScale *scale, double distance)
{
	return fabs(distance) * distance / (scale->unit * scale->unit);
}

static bool
inner_product_prepare(QueryScale *scale, const float *query,
					  const float *centre, int width)
{
	double square = 0;

	for (int i = 0; i < width; i++)
	{
		square += (double) centre[i] * centre[i];
		scale->centre_distance -= (double) query[i] * centre[i];
	}
	scale->centre_norm = sqrt(square);

	/* If ordinary rows overflow, the nearest are as likely to give NaN. */
	return scale->norm *
			   (scale->centre_norm + 2 * scale->unit * sqrt(width)) <=
		   FLT_MAX;
}

static Bounds
inner_product_bounds(const QueryScale *scale, NodeScore node)
{
	double norm = node.norm * scale->unit;
	double middle =
		scale->centre_distance + scale->norm * scale->unit * node.score;
	double error = (node.error + TINY_DISTANCE) * scale->unit +
				   scale->rounding * norm +
				   scale->own_rounding * (norm + scale->centre_norm);

	if (!(scale->norm * norm < FLT_MAX / 2))
		return (Bounds) {-INFINITY, INFINITY};
	error = error * scale->norm + TINY_DISTANCE * TINY_DISTANCE;
	return (Bounds) {middle - error, middle + error};
}

static double
inner_product_score_at(const QueryScale *scale, double distance)
{
	return (distance - scale->centre_distance) / (scale->norm * scale->unit);
}

static bool
cosine_prepare(QueryScale *scale, const float *query, const float *centre,
			   int width)
{
	scale->error += FLT_EPSILON / scale->unit;
	return scale->norm >= LEAST_COSINE_NORM &&
		   scale->norm <= GREATEST_COSINE_NORM;
}

/*
 * Between unit vectors, cosine distance is half the square of L2.  The
 * operator errs in its product, and in its norms by a share of the cosine.
 */
static Bounds
cosine_bounds(const QueryScale *scale, NodeScore node)
{
	Bounds l2 = euclidean_bounds(scale, node);
	double low = l2.low * l2.low / 2;
	double high = l2.high * l2.high / 2;
	double cosine = 1 - low > high - 1 ? 1 - low : high - 1;
	double error = scale->rounding * (cosine < 1 ? 1 + cosine : 2);

	return (Bounds) {low - error, high + error};
}

static double
cosine_score_at(const QueryScale *scale, double distance)
{
	return 2 * distance / (scale->unit * scale->unit);
}

const MetricOps metric_table[METRICS] = {
	[METRIC_L2 - 1] = {.name = "l2",
					   .greatest = FLT_MAX,
					   .prepare = l2_prepare,
					   .bounds = l2_bounds,
					   .score_at = l2_score_at},
	[METRIC_INNER_PRODUCT - 1] = {.name = "ip",
								  .least = -FLT_MAX,
								  .greatest = FLT_MAX,
								  .inner_product = true,
								  .unit_queries = true,
								  .prepare = inner_product_prepare,
								  .bounds = inner_product_bounds,
								  .score_at = inner_product_score_at},
	[METRIC_COSINE - 1] = {.name = "cosine",
						   .greatest = 2,
						   .unit_rows = true,
						   .unit_queries = true,
						   .prepare = cosine_prepare,
						   .bounds = cosine_bounds,
						   .score_at = cosine_score_at,
						   .least_norm = LEAST_COSINE_NORM,
						   .greatest_norm = GREATEST_COSINE_NORM}};
