/*
 * frame.c
 *	  The coordinates in which the index keeps vectors.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "common/hashfn.h"

#include "quantize/rotation.h"
#include "storage/frame.h"
#include "team/random.h"

/* Placed coordinates are cut off here; the sum of their squares is finite. */
#define FRAME_LIMIT 1e15

/* Between these norms, a rotation neither overflows nor loses precision. */
#define LEAST_ROTATED 1e-30
#define GREATEST_ROTATED (FLT_MAX / 256)

#define FOLD_SEED 0x466F6C64

/* A node is uncentred if that makes its vector this many times shorter. */
#define UNCENTRED_GAIN 4

static inline double
clamp(double value, double limit)
{
	return value > limit ? limit : (value < -limit ? -limit : value);
}

double
vector_norm(const float *vector, int dims)
{
	double sums[8] = {0};
	double sum = 0;
	int i = 0;

	for (; i + 8 <= dims; i += 8)
#pragma GCC unroll 8
		for (int j = 0; j < 8; j++)
			sums[j] += (double) vector[i + j] * vector[i + j];
	for (; i < dims; i++)
		sum += (double) vector[i] * vector[i];
	for (int j = 0; j < 8; j++)
		sum += sums[j];
	return sqrt(sum);
}

uint64
vector_hash(const float *vector, int dims)
{
	return hash_bytes_extended((const unsigned char *) vector,
							   dims * (int) sizeof(float), 0);
}

/* Returns false if the vector is too long or too short to be kept well. */
static bool
rotate(float *vector, int width)
{
	double norm = vector_norm(vector, width);

	for (int i = 0; norm > GREATEST_ROTATED && i < width; i++)
		vector[i] = (float) clamp(vector[i], GREATEST_ROTATED);
	rotate_evenly(vector, width);
	return norm == 0 || (norm >= LEAST_ROTATED && norm <= GREATEST_ROTATED);
}

/*
 * "projected" may be "vector".  Returns whether distances are kept, but for
 * rounding.  Folding adds coordinates together with fixed random signs, which
 * keeps them only in expectation.
 */
bool
frame_project(const Shape *shape, const float *vector, float *projected)
{
	double factor = 1;

	if (metric_ops(shape->metric)->unit_rows)
		factor = 1 / Max(vector_norm(vector, shape->dims), DBL_MIN);
	for (int i = 0; i < shape->width; i++)
		projected[i] = (float) (vector[i] * factor);

	for (int i = shape->width, place = 0; i < shape->dims; i++)
	{
		float *sum = &projected[place];
		double sign = random_at(FOLD_SEED, i) & 1 ? 1 : -1;

		*sum = (float) clamp(*sum + sign * vector[i] * factor, FLT_MAX);
		place = place + 1 < shape->width ? place + 1 : 0;
	}
	if (shape->element == ELEMENT_COMPACT && !rotate(projected, shape->width))
		return false;
	return shape->width == shape->dims;
}

static int
compare_doubles(const void *a, const void *b)
{
	double left = *(const double *) a;
	double right = *(const double *) b;

	return (left > right) - (left < right);
}

/* Lists the first of each set of equal vectors, and returns how many. */
static int
list_distinct(int width, const float *projected, int count, const float **rows)
{
	int distinct = 0;

	for (int row = 0; row < count; row++)
	{
		int first = 0;

		rows[distinct] = projected + (Size) row * width;
		while (memcmp(rows[first], rows[distinct], width * sizeof(float)) != 0)
			first++;
		distinct += first == distinct;
	}
	return distinct;
}

/*
 * Sets the centre for these vectors and returns the exponent of the unit.
 * Both are medians, so that a few wild rows do not matter.  The centre
 * outlives the rows, so it lies between their values, and is zero if they are
 * few.
 */
int
frame_choose(int width, const float *projected, int count, float *centre)
{
	const float **rows = palloc(count * sizeof(float *));
	double *values = palloc(count * sizeof(double));
	double size = 0;
	int moved = 0;

	count = list_distinct(width, projected, count, rows);
	memset(centre, 0, width * sizeof(float));
	for (int i = 0; count >= LEAST_DISTINCT && i < width; i++)
	{
		for (int row = 0; row < count; row++)
			values[row] = rows[row][i];
		qsort(values, count, sizeof(double), compare_doubles);
		centre[i] = (float) ((values[count / 2 - 1] + values[count / 2]) / 2);
	}

	for (int row = 0; row < count; row++)
	{
		double farthest = 0;

		for (int i = 0; i < width; i++)
			farthest = Max(farthest, fabs((double) rows[row][i] - centre[i]));
		if (farthest > 0)
			values[moved++] = farthest;
	}
	qsort(values, moved, sizeof(double), compare_doubles);
	if (moved > 0)
		size = values[moved / 2];
	pfree(values);
	pfree(rows);
	return size > 0 ? ilogb(size) : 0;
}

Frame
frame_make(const Meta *meta, const float *centre)
{
	return (Frame) {meta->shape, ldexp(1, meta->frame_exponent), centre, NULL,
					meta->provisional_centre};
}

/* Fills "origin", which the frame then uses. */
void
frame_find_origin(Frame *frame, float *origin)
{
	memset(origin, 0, frame->shape.width * sizeof(float));
	(void) frame_place(frame, origin, origin);
	frame->origin = origin;
}

/* "placed" may be "projected".  Returns false if it had to cut a value off. */
bool
frame_place(const Frame *frame, const float *projected, float *placed)
{
	double factor = 1 / frame->unit;
	int width = frame->shape.width;
	int beyond = 0;

	for (int i = 0; i < width; i++)
		placed[i] =
			(float) (((double) projected[i] - frame->centre[i]) * factor);
	for (int i = 0; i < width; i++)
		beyond += fabsf(placed[i]) > (float) FRAME_LIMIT;
	for (int i = 0; beyond > 0 && i < width; i++)
		placed[i] = (float) clamp(placed[i], FRAME_LIMIT);
	return beyond == 0;
}

/* Likewise.  For inner product only a query's direction matters. */
bool
frame_place_query(const Frame *frame, const float *projected, float *placed)
{
	int width = frame->shape.width;
	double factor;

	if (!metric_ops(frame->shape.metric)->inner_product)
		return frame_place(frame, projected, placed);

	factor = 1 / Max(vector_norm(projected, width), DBL_MIN);
	for (int i = 0; i < width; i++)
		placed[i] = (float) (projected[i] * factor);
	return true;
}

/* The unit vector that points where a placed one did before it was centred. */
void
frame_direction(const Frame *frame, const float *placed, float *direction)
{
	int width = frame->shape.width;
	double factor;

	for (int i = 0; i < width; i++)
		direction[i] =
			(float) clamp(placed[i] + frame->centre[i] / frame->unit, FLT_MAX);
	factor = 1 / Max(vector_norm(direction, width), DBL_MIN);
	for (int i = 0; i < width; i++)
		direction[i] = (float) (direction[i] * factor);
}

/* The value of DiskNode.norm. */
float
frame_norm(const Frame *frame, const float *projected)
{
	return (float) (vector_norm(projected, frame->shape.width) / frame->unit);
}

/*
 * As in RaBitQ (Gao and Long, 2024), the scale puts the error at right angles
 * to the vector, so that it biases no product.  Returns that scale.
 */
static float
pack_compact(const float *placed, int width, float *work, void *blocks)
{
	double norm = Max(vector_norm(placed, width), 1e-30);
	double product = 0;

	compact_pack(placed, (float) (COMPACT_DEVIATION * sqrt(width) / norm),
				 width, blocks);
	kernels.widen[ELEMENT_COMPACT](blocks, 1, work, width);

	/* Not by a kernel, so that equal rows get equal nodes on any CPU. */
	for (int i = 0; i < width; i++)
		product += (double) work[i] * placed[i];
	return norm > 1e-30 ? (float) (norm * norm / product) : 0;
}

/* Rounds a placed vector into the node; returns the norm of the error. */
static double
round_into_node(const Frame *frame, const float *placed, DiskNode *node,
				void *elements)
{
	Element element = frame->shape.element;
	int width = frame->shape.width;
	float restored[MAX_WIDTH];
	float largest = 1e-30F;

	for (int i = 0; i < width; i++)
		largest = Max(largest, fabsf(placed[i]));

	switch (element)
	{
		case ELEMENT_FLOAT32:
			node->scale = 1;
			memcpy(elements, placed, width * sizeof(float));
			break;
		case ELEMENT_FLOAT16:
			/* A power of two adds no rounding of its own. */
			node->scale = ldexpf(1, ilogbf(largest) - 8);
			for (int i = 0; i < width; i++)
				((uint16 *) elements)[i] =
					half_from_float(placed[i] / node->scale);
			break;
		case ELEMENT_INT16:
			node->scale = largest / PG_INT16_MAX;
			for (int i = 0; i < width; i++)
				((int16 *) elements)[i] =
					(int16) lrintf(placed[i] / node->scale);
			break;
		case ELEMENT_INT8:
			node->scale = largest / 127;
			for (int i = 0; i < width; i++)
				((int8 *) elements)[i] =
					(int8) lrintf(placed[i] / node->scale);
			break;
		case ELEMENT_COMPACT:
			node->scale = pack_compact(placed, width, restored, elements);
			break;
	}

	kernels.widen[element](elements, node->scale, restored, width);
	for (int i = 0; i < width; i++)
		restored[i] -= placed[i];
	return vector_norm(restored, width);
}

/*
 * Makes a vertex without row or links for a column's vector, which is also
 * left in "placed" at full precision.
 */
void
frame_fill_node(const Frame *frame, const Layout *layout, const float *vector,
				DiskNode *node, float *placed)
{
	const Shape *shape = &frame->shape;
	const MetricOps *metric = metric_ops(shape->metric);
	float uncentred[MAX_WIDTH];
	bool bounded;
	double length;
	double error;

	memset(node, 0, layout->node_size);
	node->role = NODE_VERTEX;
	node->next = node->duplicate = NO_NODE;
	node->hash = (uint32) vector_hash(vector, shape->dims);

	bounded = frame_project(shape, vector, placed);
	node->norm = frame_norm(frame, placed);
	for (int i = 0; i < shape->width; i++)
		uncentred[i] = (float) (placed[i] / frame->unit);
	bounded &= frame_place(frame, placed, placed);
	length = vector_norm(placed, shape->width);
	if (frame->provisional)
		memcpy(uncentred, placed, shape->width * sizeof(float));
	if (frame->provisional ||
		(bounded && UNCENTRED_GAIN * (double) node->norm < length))
		node->flags |= NODE_UNCENTRED;

	error = round_into_node(frame,
							node->flags & NODE_UNCENTRED ? uncentred : placed,
							node, node_vector(node, layout));

	/* For float arithmetic.  frame_bias() needs a compact node's as it is. */
	if (shape->element != ELEMENT_COMPACT)
		error *= 1.001;
	error += 4 * FLT_EPSILON * length;

	if (metric->unit_rows)
	{
		double norm = vector_norm(vector, shape->dims);

		bounded &= norm > metric->least_norm && norm < metric->greatest_norm;
		error += FLT_EPSILON / frame->unit;
	}
	node->error = bounded ? (float) error : INFINITY;
}

/* A node's vector, placed. */
void
frame_widen(const Frame *frame, const Layout *layout, const DiskNode *node,
			float *placed)
{
	int width = frame->shape.width;

	kernels.widen[frame->shape.element](node_vector(node, layout), node->scale,
										placed, width);
	if (node->flags & NODE_UNCENTRED)
		for (int i = 0; i < width; i++)
			placed[i] += frame->origin[i];
}

static pg_noinline float
uncentred_distance(const Frame *frame, const Layout *layout,
				   const float *query, const DiskNode *node, bool product)
{
	float placed[MAX_WIDTH];
	int width = frame->shape.width;

	frame_widen(frame, layout, node, placed);
	return product ? -kernels.dot[ELEMENT_FLOAT32](query, placed, width)
				   : kernels.l2[ELEMENT_FLOAT32](query, placed, 1, width);
}

/* A node's squared L2 distance from a placed vector, under any metric. */
float
frame_l2(const Frame *frame, const Layout *layout, const float *placed,
		 const DiskNode *node)
{
	if (unlikely(node->flags & NODE_UNCENTRED))
		return uncentred_distance(frame, layout, placed, node, false);
	return kernels.l2[frame->shape.element](placed, node_vector(node, layout),
											node->scale, frame->shape.width);
}

/*
 * What rounding adds to a node's squared L2 distance from any point, on
 * average.  It is worth taking off only where rounding is coarse.
 */
float
frame_bias(const Frame *frame, const DiskNode *node)
{
	return frame->shape.element == ELEMENT_COMPACT && isfinite(node->error)
			   ? node->error * node->error
			   : 0;
}

/*
 * A node's distance from a placed query, as the codes estimate it: squared L2,
 * or the negated inner product.
 */
float
frame_score(const Frame *frame, const Layout *layout, const float *query,
			const DiskNode *node)
{
	const Shape *shape = &frame->shape;
	const void *vector = node_vector(node, layout);
	float score;

	if (!metric_ops(shape->metric)->inner_product)
	{
		score = frame_l2(frame, layout, query, node) - frame_bias(frame, node);
		score = score < 0 ? 0 : score;
	}
	else if (unlikely(node->flags & NODE_UNCENTRED))
		score = uncentred_distance(frame, layout, query, node, true);
	else
		score = -node->scale *
				kernels.dot[shape->element](query, vector, shape->width);
	return isnan(score) ? INFINITY : score;
}

/*
 * Between two nodes the graph's distance is their squared L2 distance times
 * both their weights.  For inner product that is the distance between x/|x|^2
 * and y/|y|^2, under which the longest vectors, the likely answers, are hubs.
 */
float
frame_weight(const Frame *frame, float norm)
{
	if (!metric_ops(frame->shape.metric)->inner_product)
		return 1;
	norm = Min(Max(norm, 1e-7F), 1e7F);
	return 1 / (norm * norm);
}
