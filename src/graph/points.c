/*
 * points.c
 *	  The vectors of a graph under construction.
 *
 * Building waits on memory more than it computes, so vectors are rounded to a
 * byte an element wherever that still tells neighbours apart.
 */
#include <math.h>
#include <string.h>

#include "graph/points.h"
#include "kernels/kernels.h"

#define MIN_BYTE_DIMS 48

Points
points_alloc(Team *team, uint32_t count, int dims, bool bytes)
{
	Points points = {dims, bytes};
	size_t size = points_record_size(&points);
	size_t unit = size > 96 ? 64 : 16;

	points.stride = (size + unit - 1) / unit * unit;
	points.records = team_alloc(team, count, points.stride);
	return points;
}

/*
 * A fine step for rounding a vector to bytes that keep the kernels' limits.
 * Rounding adds up to 1 to a pair, and sqrt(SEGMENT / 2) to a segment's norm.
 */
static float
byte_step(const float *vector, int dims)
{
	float pair = 1e-30F;
	double square = 0;

	for (int first = 0; first < dims; first += 4 * SEGMENT)
	{
		double squares[2] = {0};

		for (int i = first; i < dims && i < first + 4 * SEGMENT; i += 2)
		{
			double a = fabsf(vector[i]);
			double b = i + 1 < dims ? fabsf(vector[i + 1]) : 0;

			pair = a + b > pair ? (float) (a + b) : pair;
			squares[i / 2 % 2] += a * a + b * b;
		}
		square = fmax(square, fmax(squares[0], squares[1]));
	}
	return fmaxf(pair / (MAX_BYTE_PAIR - 1),
				 (float) (sqrt(square) /
						  (sqrt(INT16_MAX) - sqrt(SEGMENT / 2.0) - 0.01)));
}

void
points_set(const Points *points, NodeId id, const float *vector, float weight)
{
	Point *point = points_at(points, id);
	int8_t *elements = (int8_t *) (point + 1);
	int32_t square = 0;

	*point = (Point) {.scale = 1, .weight = weight};
	if (!points->bytes)
	{
		memcpy(elements, vector, points->dims * sizeof(float));
		point->square =
			kernels.dot[ELEMENT_FLOAT32](vector, vector, points->dims);
		return;
	}
	point->scale = byte_step(vector, points->dims);
	for (int i = 0; i < points->dims; i++)
	{
		elements[i] = (int8_t) lrintf(vector[i] / point->scale);
		square += elements[i] * elements[i];
	}
	memset(elements + points->dims, 0, -points->dims & 3);
	point->square = point->scale * point->scale * (float) square;
}

void
points_get(const Points *points, NodeId id, float *vector)
{
	const Point *point = points_at(points, id);

	kernels.widen[points->bytes ? ELEMENT_INT8 : ELEMENT_FLOAT32](
		point + 1, point->scale, vector, points->dims);
}

/* A Ruler's function, for at most MAX_PRUNE_CANDIDATES nodes. */
void
points_measure(const void *space, NodeId from, const NodeId *to, int count,
			   float *distances)
{
	const Points *points = space;
	const Point *a = points_at(points, from);
	int32_t dots[MAX_PRUNE_CANDIDATES];

	if (!points->bytes)
	{
		for (int i = 0; i < count; i++)
		{
			const Point *b = points_at(points, to[i]);

			distances[i] =
				kernels.l2[ELEMENT_FLOAT32]((const float *) (a + 1), b + 1, 1,
											points->dims) *
				(a->weight * b->weight);
		}
		return;
	}

	kernels.dot_int8_many((const int8_t *) (a + 1),
						  (const int8_t *) points->records + sizeof(Point),
						  points->stride, to, count, points->dims, dots);
	for (int i = 0; i < count; i++)
	{
		const Point *b = points_at(points, to[i]);
		float square = a->square + b->square -
					   2 * (a->scale * b->scale * (float) dots[i]);

		distances[i] = (square > 0 ? square : 0) * (a->weight * b->weight);
	}
}

/*
 * Decides from a few hundred rows.  Rounding must be small beside the distance
 * to the nearest other row, since the whole table is denser still.
 */
bool
points_bytes_suffice(const float *vectors, int count, int dims)
{
	int blurred = 0;

	if (dims < MIN_BYTE_DIMS)
		return false;
	for (int i = 0; i < count; i++)
	{
		const float *vector = vectors + (size_t) i * dims;
		float step = byte_step(vector, dims);
		float rounding = step * step * (float) dims / 12;
		float nearest = INFINITY;

		for (int j = 0; j < count; j++)
		{
			float square = kernels.l2[ELEMENT_FLOAT32](
				vector, vectors + (size_t) j * dims, 1, dims);

			if (square > 0 && square < nearest)
				nearest = square;
		}
		blurred += nearest < 100 * rounding;
	}
	return blurred <= count / 20;
}
