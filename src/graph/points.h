/*
 * points.h
 *	  The vectors of a graph under construction.
 */
#ifndef POINTS_H
#define POINTS_H

#include "graph/prune.h"
#include "team/team.h"

/* The head of each point's record; its elements follow. */
typedef struct Point
{
	float scale;
	float square; /* of its norm */
	float weight; /* distances are multiplied by both ends' weights */
	float unused;
} Point;

typedef struct Points
{
	int dims;
	bool bytes; /* int8 elements, else float */
	size_t stride;
	char *records;
} Points;

extern Points points_alloc(Team *team, uint32_t count, int dims, bool bytes);
extern void points_set(const Points *points, NodeId id, const float *vector,
					   float weight);
extern void points_get(const Points *points, NodeId id, float *vector);
extern void points_measure(const void *space, NodeId from, const NodeId *to,
						   int count, float *distances);
extern bool points_bytes_suffice(const float *vectors, int count, int dims);

static inline Point *
points_at(const Points *points, NodeId id)
{
	return (Point *) (points->records + id * points->stride);
}

/* The bytes of a record that are in use. */
static inline size_t
points_record_size(const Points *points)
{
	return sizeof(Point) + points->dims * (points->bytes ? 1 : sizeof(float));
}

static inline Ruler
points_ruler(const Points *points)
{
	return (Ruler) {points_measure, points};
}

static inline void
points_prefetch(const Points *points, NodeId id)
{
	const char *record = (const char *) points_at(points, id);
	size_t length = points->stride < 512 ? points->stride : 512;

	for (size_t offset = 0; offset < length; offset += 64)
		__builtin_prefetch(record + offset);
}

#endif /* POINTS_H */
