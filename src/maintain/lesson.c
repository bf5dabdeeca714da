/*
 * lesson.c
 *	  The queries that one pass shapes the index to, and those that judge it.
 *
 * They are the live ones if there are enough, and else the kept sample.  A
 * kind's judges are its queries with the lowest hashes.  As it grows, its
 * judges may become shapers, but a shaper does not become a judge.
 */
#include "postgres.h"

#include "maintain/lesson.h"
#include "maintain/live_queries.h"
#include "learn/calibrate.h"
#include "search/query_kinds.h"

bool
lesson_is_possible(const Store *store)
{
	return store_kept_queries(store) > 0 ||
		   live_queries_count(store) >= LEAST_LEARNED;
}

/*
 * Queries of no kind take no part.  The shapers stay where the queries were.
 */
static void
divide_live(const Store *store, const LiveQueries *live, Lesson *lesson)
{
	Size width = store->meta.shape.width;
	Size size = width * sizeof(float);
	Sketch *sketches = query_sketches(live->placed, (int) width, live->count);
	QueryKind *kinds = lesson->calibration.kinds;
	uint32 members[QUERY_KINDS] = {0};

	query_kinds_find(sketches, live->count, (int) width, LEAST_LEARNED,
					 &lesson->calibration);

	/* Where shells overlap, a kind may be left with too few. */
	for (int kind = 0; kind < QUERY_KINDS; kind++)
	{
		uint32 count = 0;

		for (uint32 q = 0; q < live->count; q++)
			count += query_kind(&lesson->calibration, sketches[q]) == kind;
		if (count < LEAST_LEARNED)
			kinds[kind] = (QueryKind) {0};
	}

	lesson->judges = palloc((Size) QUERY_KINDS * LEAST_LEARNED * size);
	lesson->shapers = live->placed;
	for (uint32 q = 0; q < live->count; q++)
	{
		int kind = query_kind(&lesson->calibration, sketches[q]);

		if (kind == NO_KIND)
			continue;
		memmove(members[kind]++ < LEAST_LEARNED
					? lesson->judges + lesson->njudges++ * width
					: lesson->shapers + lesson->nshapers++ * width,
				live->placed + q * width, size);
	}
	if (lesson->nshapers < LEAST_LEARNED)
		lesson->nshapers = 0;

	/*
	 * With their near repeats, which would otherwise always seem to be news.
	 */
	for (int kind = 0; kind < QUERY_KINDS; kind++)
		kinds[kind].queries =
			(uint64) members[kind] * live->with_repeats / live->count;
	lesson->live = live->count;
	pfree(sketches);
}

static void
read_sample(const Store *store, Size max_bytes, Lesson *lesson)
{
	const Meta *meta = &store->meta;

	lesson->njudges = meta->held_out;
	lesson->judges = store_read_queries(store, 0, meta->held_out);
	lesson->nshapers = Min(store_kept_queries(store) - meta->held_out,
						   max_bytes / (meta->shape.width * sizeof(float)));
	lesson->shapers =
		store_read_queries(store, meta->held_out, lesson->nshapers);
	if (lesson->njudges > 0)
		lesson->calibration = calibration_draft(
			store, lesson->judges, lesson->njudges, store_kept_queries(store));
}

Lesson *
lesson_prepare(const Store *store, Size max_bytes)
{
	Lesson *lesson = palloc0(sizeof(Lesson));
	LiveQueries live = live_queries_copy(store, max_bytes);

	lesson->arrived = live.arrived;
	if (live.count >= LEAST_LEARNED)
		divide_live(store, &live, lesson);
	else
		read_sample(store, max_bytes, lesson);
	return lesson;
}
