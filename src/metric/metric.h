/*
 * metric.h
 *	  All that tells one distance operator from another.
 *
 * The graph and the codes know only two scores, squared L2 distance and the
 * negated inner product.  A metric says which of them stands for its operator,
 * and what a score proves about the operator's result.  A new one needs a
 * number here, an entry in metric.c and an operator class.
 */
#ifndef METRIC_H
#define METRIC_H

#include <stdbool.h>

/* On disk.  Each is also the strategy number of its operator. */
typedef enum Metric
{
	METRIC_L2 = 1,
	METRIC_INNER_PRODUCT = 2,
	METRIC_COSINE = 3
} Metric;

#define METRICS 3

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

/* What relates one query's scores to its distances. */
typedef struct QueryScale
{
	double unit;		 /* of the index's frame */
	double rounding;	 /* relative error of a sum that the operator takes */
	double own_rounding; /* and of one that a kernel does */
	double error;		 /* of the placed query, in the frame's units */
	double norm;		 /* of the query as it was given */
	double centre_norm;
	double centre_distance;
} QueryScale;

/* A node as one query sees it, in the frame's units.  See DiskNode. */
typedef struct NodeScore
{
	float score;
	float error;
	float norm;
} NodeScore;

typedef struct MetricOps
{
	const char *name;
	bool inner_product; /* is the score; else squared L2 distance is */
	bool unit_rows;		/* rows are scaled to length 1; zero has no distance */
	bool unit_queries;	/* a query's length changes no order; zero ties all */

	/* The operator's finite results lie between these. */
	double least;
	double greatest;

	/* Completes "scale"; false if no score proves anything for this query. */
	bool (*prepare)(QueryScale *scale, const float *query, const float *centre,
					int width);

	/* The score and the error are finite. */
	Bounds (*bounds)(const QueryScale *scale, NodeScore node);

	/* The score of a node at this distance, but for rounding. */
	double (*score_at)(const QueryScale *scale, double distance);

	/* With unit_rows, the lengths for which the operator is sound. */
	double least_norm;
	double greatest_norm;
} MetricOps;

extern const MetricOps metric_table[METRICS];

static inline bool
metric_exists(int number)
{
	return number >= 1 && number <= METRICS;
}

static inline const MetricOps *
metric_ops(Metric metric)
{
	return &metric_table[metric - 1];
}

#endif /* METRIC_H */
