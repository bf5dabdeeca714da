/*
 * drawn_queries.c
 *	  Stored stand-ins for the live queries.
 *
 * A restart takes the live queries, and a training without any would undo what
 * the index has learned.  So a repair stores draws from the normal
 * distribution with each kind's mean and covariance.  A draw is the mean plus
 * all of the kind's deviations from it, each times a normal random weight.
 * While the weights stay secret, draws tell no more than those two moments.
 */
#include "postgres.h"

#include <math.h>

#include "common/pg_prng.h"
#include "port/pg_bitutils.h"

#include "maintain/drawn_queries.h"
#include "search/query_kinds.h"
#include "storage/change.h"

/* There is one for this many rows, within these limits. */
#define ROWS_PER_DRAW 16
#define LEAST_DRAWS 512
#define MOST_DRAWS 2048
#define MOST_BYTES (4 * 1024 * 1024)

/* The training queries, and their kinds' sizes and means. */
typedef struct Moments
{
	const QuerySets *sets;
	int width;
	uint8 *kinds;
	uint32 members[NO_KIND + 1];
	float *means;
} Moments;

static Moments
find_moments(const QuerySets *sets)
{
	int width = sets->training.width;
	Moments moments = {sets, width, palloc(sets->training.count),
					   .means =
						   palloc0(sizeof(float) * (NO_KIND + 1) * width)};

	for (uint32 q = 0; q < sets->training.count; q++)
	{
		const float *query = sets->training_queries[q];
		Sketch sketch;
		float *mean;
		float count;

		query_sketch(query, width, sketch);
		moments.kinds[q] = query_kind(&sets->calibration, sketch);
		mean = moments.means + (Size) moments.kinds[q] * width;
		count = (float) ++moments.members[moments.kinds[q]];
		for (int i = 0; i < width; i++)
			mean[i] += (query[i] - mean[i]) / count;
	}
	return moments;
}

static double
normal_weight(pg_prng_state *random)
{
	double radius = sqrt(-2 * log(1 - pg_prng_double(random)));

	return radius * cos(2 * M_PI * pg_prng_double(random));
}

/* Of a kind that is chosen by its size. */
static void
draw(const Moments *moments, pg_prng_state *random, float *placed)
{
	uint32 count = moments->sets->training.count;
	int kind = moments->kinds[pg_prng_uint64_range(random, 0, count - 1)];
	const float *mean = moments->means + (Size) kind * moments->width;
	double scale = 1 / sqrt(moments->members[kind]);

	memcpy(placed, mean, moments->width * sizeof(float));
	for (uint32 q = 0; q < count; q++)
	{
		const float *query = moments->sets->training_queries[q];
		float weight;

		if (moments->kinds[q] != kind)
			continue;
		weight = (float) (scale * normal_weight(random));
		for (int i = 0; i < moments->width; i++)
			placed[i] += weight * (query[i] - mean[i]);
	}
}

static void
write_draws(Store *store, const float *draws, Size size, bool inherited)
{
	Blob blob = store->meta.drawn;
	Change change;

	store_lock(store->index, LOCK_WRITERS, ExclusiveLock);
	store_refresh(store);
	blob_write(store, &blob, 0, draws, size, 0);
	change = change_begin(store);
	change_meta(&change)->drawn = blob;
	change.meta->upkeep.unfinished += inherited;
	change_commit(&change);
	store_unlock(store->index, LOCK_WRITERS, ExclusiveLock);
}

/*
 * Replaces them by draws from live training queries.  A crash may leave some
 * of each, which is as good.  Hold LOCK_MAINTAINER.
 */
void
drawn_queries_store(Team *team, Store *store, const QuerySets *sets)
{
	Size size = sets->training.width * sizeof(float);

	/* A blob that grows leaves its old pages unused, so it only doubles. */
	uint32 count = pg_prevpower2_32(
		Max(Min(Min(store->meta.rows / ROWS_PER_DRAW, MOST_DRAWS),
				MOST_BYTES / size),
			LEAST_DRAWS));
	Moments moments = find_moments(sets);
	float *draws = palloc(count * size);
	pg_prng_state random;

	if (!pg_prng_strong_seed(&random))
		ereport(ERROR, errcode(ERRCODE_INTERNAL_ERROR),
				errmsg("could not generate a random number for index \"%s\"",
					   RelationGetRelationName(store->index)));
	for (Size i = 0; i < count; i++)
	{
		team_poll(team);
		draw(&moments, &random, draws + i * moments.width);
	}

	write_draws(store, draws, count * size, false);
}

/*
 * Gives a new index those of the one that it replaces.  Shaping it to them is
 * left to a pass, as if one had been cut short.
 */
void
drawn_queries_inherit(Store *store, const Store *old)
{
	const Shape *shape = &store->meta.shape;
	Size size = old->meta.drawn.size;
	float *draws;

	if (size == 0 || old->meta.shape.dims != shape->dims ||
		old->meta.shape.width != shape->width ||
		old->meta.shape.metric != shape->metric)
		return;
	draws = palloc(size);
	store_read_blob(old, &old->meta.drawn, 0, size, draws);

	/* Under inner product a query is placed alike in any frame. */
	for (Size first = 0; !metric_ops(shape->metric)->inner_product &&
						 first + shape->width <= size / sizeof(float);
		 first += shape->width)
	{
		float *query = draws + first;

		for (int i = 0; i < shape->width; i++)
			query[i] =
				(float) (query[i] * old->frame.unit + old->frame.centre[i]);
		if (!frame_place(&store->frame, query, query))
			return;
	}
	write_draws(store, draws, size, true);
}
