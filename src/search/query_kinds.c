/*
 * query_kinds.c
 *	  Telling apart the kinds of an index's queries, such as texts and images.
 *
 * A kind is a shell in the space of sketches, as any cloud is in many
 * dimensions.  A calibration speaks only for the queries in its shells, so
 * neither junk nor a change of model can lower the effort for the
 * others.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "graph/neighbors.h"
#include "search/query_kinds.h"
#include "team/random.h"

#define SKETCH_SEED 0x536B6574
#define BISECTION_ROUNDS 8
#define MAX_CLUSTERS 5

/* The rest of a calibration is for kinds that are absent for now. */
#define MOST_FOUND 4

/*
 * Two clusters are two kinds if they are this well separated; see
 * queries_bisect().
 */
#define KIND_SEPARATION 0.8

/* Two shells are two kinds if a thin one between them spans this ratio. */
#define SHELL_GAP 3
#define THIN_SHARE 50

/* Queries this close in order may be one user's, and so be alike. */
#define SESSION_QUERIES 4

/* A shell is a little wider than its queries, but not for a few stray ones. */
#define RADIUS_MARGIN 1.2F
#define INNER_MARGIN 0.4F
#define MAX_RADIUS_MEDIANS 3

typedef struct Cluster
{
	uint32 count;
	double variance;
	Sketch centre;
} Cluster;

/*
 * Adds a placed query's coordinates together with fixed random signs, which
 * keeps distances in expectation.  This is part of the on-disk format.
 */
void
query_sketch(const float *placed, int width, float *sketch)
{
	static float signs[SKETCH_WIDTH + MAX_WIDTH / SKETCH_WIDTH];

	if (signs[0] == 0)
		for (int i = 0; i < (int) lengthof(signs); i++)
			signs[i] = random_at(SKETCH_SEED, i) & 1 ? 1 : -1;
	memset(sketch, 0, sizeof(Sketch));
	for (int first = 0; first < width; first += SKETCH_WIDTH)
	{
		const float *own = signs + first / SKETCH_WIDTH;
		int count = Min(width - first, SKETCH_WIDTH);

		for (int i = 0; i < count; i++)
			sketch[i] += own[i] * placed[first + i];
	}
}

Sketch *
query_sketches(const float *placed, int width, uint32 count)
{
	Sketch *sketches = palloc(count * sizeof(Sketch));

	for (Size i = 0; i < count; i++)
		query_sketch(placed + i * width, width, sketches[i]);
	return sketches;
}

/* Squared. */
float
sketch_distance(const float *a, const float *b)
{
	return kernels.l2[ELEMENT_FLOAT32](a, b, 1, SKETCH_WIDTH);
}

/*
 * The shell that holds the query, or NO_KIND.  Of several it is the likeliest,
 * if each is a normal cloud whose variance is half its squared radius.
 */
int
query_kind(const Calibration *calibration, const float *sketch)
{
	const QueryKind *kinds = calibration->kinds;
	int found = NO_KIND;
	float least = 0;

	for (int number = 0; number < QUERY_KINDS; number++)
	{
		const QueryKind *kind = &kinds[number];
		float distance;
		float cost;

		if (kind->held_out == 0)
			continue;
		distance = sketch_distance(sketch, kind->centre);
		if (!(distance >= kind->inner_radius && distance <= kind->radius))
			continue;
		cost = 2 * distance / kind->radius + logf(kind->radius);
		if (found == NO_KIND || cost < least)
		{
			found = number;
			least = cost;
		}
	}
	return found;
}

static Cluster
cluster_of(Sketch *sketches, uint32 count, const uint8 *labels, uint8 label)
{
	Cluster cluster = {0};

	for (uint32 q = 0; q < count; q++)
	{
		if (labels[q] != label)
			continue;
		cluster.count++;
		for (int i = 0; i < SKETCH_WIDTH; i++)
			cluster.centre[i] +=
				(sketches[q][i] - cluster.centre[i]) / (float) cluster.count;
	}
	for (uint32 q = 0; q < count; q++)
		if (labels[q] == label)
			cluster.variance +=
				(double) sketch_distance(sketches[q], cluster.centre) /
				cluster.count;
	return cluster;
}

/*
 * Gives some of the queries that have "label" the unused label "other", by
 * 2-means.  Returns the squared distance between the two clusters, as a
 * multiple of their mean variance.
 */
double
queries_bisect(Sketch *sketches, uint32 count, uint8 *labels, uint8 label,
			   uint8 other)
{
	Cluster kept = cluster_of(sketches, count, labels, label);
	Cluster split = kept;
	float farthest = 0;

	/* Only a step towards the farthest query, or that would stay alone. */
	for (uint32 q = 0; q < count; q++)
	{
		float distance = sketch_distance(sketches[q], kept.centre);

		if (labels[q] != label || distance <= farthest)
			continue;
		farthest = distance;
		for (int i = 0; i < SKETCH_WIDTH; i++)
			split.centre[i] =
				kept.centre[i] + (sketches[q][i] - kept.centre[i]) / 8;
	}

	for (int round = 0; round < BISECTION_ROUNDS; round++)
	{
		CHECK_FOR_INTERRUPTS();
		for (uint32 q = 0; q < count; q++)
			if (labels[q] == label || labels[q] == other)
				labels[q] = sketch_distance(sketches[q], split.centre) <
									sketch_distance(sketches[q], kept.centre)
								? other
								: label;
		kept = cluster_of(sketches, count, labels, label);
		split = cluster_of(sketches, count, labels, other);
		if (kept.count == 0 || split.count == 0)
			return 0;
	}
	return 2 * sketch_distance(kept.centre, split.centre) /
		   (kept.variance + split.variance + 1e-30);
}

/* Lists a cluster's squared distances from its centre, in order. */
static float *
sorted_distances(Sketch *sketches, uint32 count, const uint8 *labels,
				 uint8 label, const Cluster *cluster)
{
	uint64 *keys = palloc(cluster->count * sizeof(uint64));
	float *distances = palloc(cluster->count * sizeof(float));
	uint32 members = 0;

	for (uint32 q = 0; q < count; q++)
		if (labels[q] == label)
			keys[members++] = neighbor_key(
				(Neighbor) {sketch_distance(sketches[q], cluster->centre), q});
	keys_sort(keys, members);
	for (uint32 i = 0; i < members; i++)
		distances[i] = neighbor_of_key(keys[i]).distance;
	pfree(keys);
	return distances;
}

/* Like queries_bisect(), for one cloud inside another; false if none is. */
static bool
peel(Sketch *sketches, uint32 count, uint8 *labels, uint8 label, uint8 other)
{
	Cluster cluster = cluster_of(sketches, count, labels, label);
	float *distances =
		sorted_distances(sketches, count, labels, label, &cluster);
	uint32 thin = cluster.count / THIN_SHARE + 1;
	float limit = INFINITY;

	for (uint32 i = thin; i + 2 * thin < cluster.count && isinf(limit); i++)
		if (distances[i + thin] > SHELL_GAP * distances[i])
			limit = SHELL_GAP * distances[i];
	for (uint32 q = 0; q < count; q++)
		if (labels[q] == label &&
			sketch_distance(sketches[q], cluster.centre) > limit)
			labels[q] = other;
	pfree(distances);
	return isfinite(limit);
}

/* Labels each query with its cluster, from 0. */
static void
find_clusters(Sketch *sketches, uint32 count, uint8 *labels)
{
	uint8 *before = palloc(count);
	int clusters = 1;

	for (int label = 0; label < clusters && clusters < MAX_CLUSTERS;)
	{
		memcpy(before, labels, count);
		if (peel(sketches, count, labels, label, clusters) ||
			queries_bisect(sketches, count, labels, label, clusters) >
				KIND_SEPARATION)
			clusters++;
		else
		{
			memcpy(labels, before, count);
			label++;
		}
	}
	pfree(before);
}

/* The shell holds at least "least" of the cluster. */
static void
draw_shell(Sketch *sketches, uint32 count, const uint8 *labels, uint8 label,
		   uint32 least, int width, QueryKind *kind)
{
	Cluster cluster = cluster_of(sketches, count, labels, label);
	float *distances =
		sorted_distances(sketches, count, labels, label, &cluster);

	/* So few may lie inside without peel() finding them. */
	uint32 strays = Min(cluster.count / THIN_SHARE + 1, cluster.count - least);

	memcpy(kind->centre, cluster.centre, sizeof(Sketch));
	kind->held_out = cluster.count;
	kind->inner_radius =
		width < LEAST_KIND_WIDTH ? 0 : INNER_MARGIN * distances[strays];
	kind->radius = fminf(RADIUS_MARGIN * distances[cluster.count * 99 / 100],
						 MAX_RADIUS_MEDIANS * distances[cluster.count / 2]);
	kind->radius = fmaxf(kind->radius, distances[strays + least - 1]);
	pfree(distances);
}

/*
 * Sets the centres and radii of the kinds, which have "least" queries or more;
 * "count" is at least that.  The largest clusters each make one, and the rest
 * together make the last.
 */
void
query_kinds_find(Sketch *sketches, uint32 count, int width, uint32 least,
				 Calibration *calibration)
{
	uint8 *labels = palloc0(count);
	uint32 sizes[MAX_CLUSTERS] = {0};
	uint32 rest = count;
	int number = 0;

	if (width >= LEAST_KIND_WIDTH)
		find_clusters(sketches, count, labels);
	for (uint32 q = 0; q < count; q++)
		sizes[labels[q]]++;
	memset(calibration->kinds, 0, sizeof(calibration->kinds));
	for (; number < MOST_FOUND - 1; number++)
	{
		int largest = 0;

		for (int label = 1; label < MAX_CLUSTERS; label++)
			largest = sizes[label] > sizes[largest] ? label : largest;
		if (sizes[largest] < least)
			break;
		draw_shell(sketches, count, labels, largest, least, width,
				   &calibration->kinds[number]);
		rest -= sizes[largest];
		sizes[largest] = 0;
	}

	for (uint32 q = 0; q < count; q++)
		labels[q] = sizes[labels[q]] > 0;
	if (rest >= least)
		draw_shell(sketches, count, labels, true, least, width,
				   &calibration->kinds[number]);
	pfree(labels);
}

/*
 * Do two sets of "count" queries, one after the other in "sketches", come from
 * different traffic?  If they do not, a query's nearest other one is as likely
 * to be in either set, whatever that traffic is like.
 */
bool
queries_differ(Sketch *sketches, uint32 count)
{
	Neighbor *nearest = palloc(2 * (Size) count * sizeof(Neighbor));
	uint32 own = 0;

	for (uint32 q = 0; q < 2 * count; q++)
	{
		nearest[q] = (Neighbor) {.distance = INFINITY};
		for (uint32 other = 0; other + SESSION_QUERIES < q; other++)
		{
			float distance = sketch_distance(sketches[q], sketches[other]);

			if (distance < nearest[q].distance)
				nearest[q] = (Neighbor) {distance, other};
			if (distance < nearest[other].distance)
				nearest[other] = (Neighbor) {distance, q};
		}
	}
	for (uint32 q = 0; q < 2 * count; q++)
		own += (q < count) == (nearest[q].id < count);
	pfree(nearest);

	/* That is over three standard deviations above chance. */
	return own > count + 2.4 * sqrt(count);
}
