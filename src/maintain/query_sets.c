/*
 * query_sets.c
 *	  The queries that one pass measures with, and those that it trains on.
 *
 * The latest live queries of each kind are held out, and the older ones train.
 * A query only ages, so one that is held out has never shaped the index.  The
 * kept sample serves the kinds that have too few live queries, and without a
 * sample, the drawn queries do so in a training.
 */
#include "postgres.h"

#include "catalog/options.h"
#include "maintain/live_queries.h"
#include "maintain/policy.h"
#include "maintain/query_sets.h"
#include "search/effort.h"
#include "team/random.h"

#define SHUFFLE_SEED 0x53657473

#define NEARLY_ALL 0.8

/* Placed queries, sorted into the kinds of a calibration. */
typedef struct Sorted
{
	const float *placed;
	uint32 count;
	uint8 *kinds;
	uint32 members[NO_KIND + 1];
} Sorted;

static Sorted
sort_queries(const Store *store, const Calibration *calibration,
			 const float *placed, uint32 count)
{
	Sorted sorted = {placed, count, palloc(count)};
	int width = store->meta.shape.width;

	for (Size q = 0; q < count; q++)
	{
		Sketch sketch;

		query_sketch(placed + q * width, width, sketch);
		sorted.kinds[q] = query_kind(calibration, sketch);
		sorted.members[sorted.kinds[q]]++;
	}
	return sorted;
}

/* Closes up the kinds that are in use and, unless that is NULL, "kept". */
void
keep_kinds(Calibration *calibration, const bool *kept)
{
	int count = 0;

	for (int number = 0; number < QUERY_KINDS; number++)
	{
		QueryKind kind = calibration->kinds[number];

		calibration->kinds[number] = (QueryKind) {0};
		if ((kept == NULL || kept[number]) && kind.held_out > 0)
			calibration->kinds[count++] = kind;
	}
}

/* Strays must not wear a kind's history away, audit by audit. */
static double
rough_share(uint32 part, uint32 whole)
{
	return part > NEARLY_ALL * whole ? 1 : (double) part / whole;
}

/* A kind that is drawn anew takes over the history of those that it covers. */
static void
inherit(QueryKind *kind, uint32 members, const Calibration *old,
		const Sorted *before, const uint32 *shared)
{
	double learned = 0;

	for (int number = 0; number < QUERY_KINDS; number++)
	{
		if (shared[number] == 0)
			continue;
		if (shared[number] > members / 2)
			kind->nodes = old->kinds[number].nodes;
		learned += old->kinds[number].learned *
				   rough_share(shared[number], before->members[number]);
	}
	kind->learned =
		(uint32) (learned * rough_share(members - shared[NO_KIND], members));
}

/* Puts the kinds of the live queries first, and keeps those not covered. */
static void
redraw_kinds(const Store *store, const RecentQueries *live,
			 Calibration *calibration)
{
	int width = store->meta.shape.width;
	const Calibration old = *calibration;
	Sorted before = sort_queries(store, &old, live->placed, live->count);
	uint32 shared[NO_KIND + 1][NO_KIND + 1] = {0}; /* by new kind and old */
	int count = 0;
	Sorted after;

	query_kinds_find(query_sketches(live->placed, width, live->count),
					 live->count, width, AUDITED_QUERIES, calibration);
	after = sort_queries(store, calibration, live->placed, live->count);
	for (uint32 q = 0; q < live->count; q++)
		shared[after.kinds[q]][before.kinds[q]]++;

	/* Where shells overlap, a kind may be left with too few. */
	for (int number = 0; number < QUERY_KINDS; number++)
	{
		QueryKind kind = calibration->kinds[number];

		calibration->kinds[number] = (QueryKind) {0};
		if (after.members[number] < AUDITED_QUERIES)
			continue;
		inherit(&kind, after.members[number], &old, &before, shared[number]);
		calibration->kinds[count++] = kind;
	}
	for (int number = 0; number < QUERY_KINDS && count < QUERY_KINDS; number++)
		if (old.kinds[number].held_out > 0 &&
			2 * shared[NO_KIND][number] >= before.members[number])
			calibration->kinds[count++] = old.kinds[number];
}

/*
 * Makes scant kinds of the live queries that no audit would otherwise measure,
 * unless that leaves another kind with too few.
 */
static void
add_scant_kinds(const Store *store, const Sorted *live, const Sorted *sample,
				Calibration *calibration)
{
	int width = store->meta.shape.width;
	Sketch *sketches = palloc(live->count * sizeof(Sketch));
	Calibration wider = *calibration;
	Calibration found;
	uint32 count = 0;
	Sorted after;

	for (Size q = 0; q < live->count; q++)
		if (live->kinds[q] == NO_KIND ||
			(live->members[live->kinds[q]] < AUDITED_QUERIES &&
			 sample->members[live->kinds[q]] < MIN_CALIBRATION_QUERIES))
			query_sketch(live->placed + q * width, width, sketches[count++]);
	if (count < MIN_CALIBRATION_QUERIES)
		return;

	query_kinds_find(sketches, count, width, MIN_CALIBRATION_QUERIES, &found);
	for (int number = 0, taken = 0; number < QUERY_KINDS; number++)
		if (wider.kinds[number].held_out == 0)
		{
			wider.kinds[number] = found.kinds[taken++];
			wider.kinds[number].scant = wider.kinds[number].held_out > 0;
		}
	after = sort_queries(store, &wider, live->placed, live->count);
	for (int number = 0; number < QUERY_KINDS; number++)
		if (live->members[number] >= AUDITED_QUERIES &&
			after.members[number] < AUDITED_QUERIES)
			return;
	*calibration = wider;
}

static void
hold_out(HeldOut *held_out, const Sorted *from, Size query, int width,
		 int kind)
{
	memcpy(held_out->placed + (Size) held_out->count * width,
		   from->placed + query * width, width * sizeof(float));
	held_out->kinds[held_out->count++] = kind;
}

/* Compares the queries from two places on. */
static bool
differ_at(const Sorted *live, int width, Size first, Size second)
{
	Sketch *sketches = palloc(2 * sizeof(Sketch) * COMPARED_QUERIES);

	for (Size q = 0; q < COMPARED_QUERIES; q++)
	{
		query_sketch(live->placed + (first + q) * width, width, sketches[q]);
		query_sketch(live->placed + (second + q) * width, width,
					 sketches[COMPARED_QUERIES + q]);
	}
	return queries_differ(sketches, COMPARED_QUERIES);
}

/* If steady traffic has just changed, only the latest stand for the new. */
static uint32
count_recent(const Sorted *live, int width)
{
	Size oldest = AUDITED_QUERIES - COMPARED_QUERIES;

	if (live->count < MIN_CALIBRATION_QUERIES)
		return 0;
	if (live->count >= AUDITED_QUERIES + COMPARED_QUERIES &&
		differ_at(live, width, 0, oldest) &&
		!differ_at(live, width, oldest, AUDITED_QUERIES))
		return COMPARED_QUERIES;
	return Min(live->count, AUDITED_QUERIES);
}

static void
choose_held_out(QuerySets *sets, const Sorted *live, const Sorted *sample,
				int width)
{
	Size most =
		Min(live->count, (QUERY_KINDS + 1) * AUDITED_QUERIES) + sample->count;
	HeldOut *held_out = &sets->held_out;
	bool by_live[NO_KIND + 1] = {0};
	uint32 taken[NO_KIND + 1] = {0};

	*held_out = (HeldOut) {palloc(most * width * sizeof(float)), palloc(most)};
	for (int kind = 0; kind < QUERY_KINDS; kind++)
		by_live[kind] =
			live->members[kind] >= (sets->calibration.kinds[kind].scant
										? MIN_CALIBRATION_QUERIES
										: AUDITED_QUERIES);

	sets->recent = count_recent(live, width);
	for (uint32 q = 0; q < live->count; q++)
	{
		int kind = live->kinds[q];

		if (by_live[kind] && taken[kind]++ < AUDITED_QUERIES)
			hold_out(held_out, live, q, width, kind);
		else if (q < sets->recent)
			hold_out(held_out, live, q, width, NO_KIND);
	}
	for (uint32 q = 0; q < sample->count; q++)
	{
		int kind = sample->kinds[q];

		/* A kind that has no curve yet takes whatever queries it has. */
		if (kind != NO_KIND && !by_live[kind] &&
			(sample->members[kind] >= MIN_CALIBRATION_QUERIES ||
			 sets->calibration.kinds[kind].measured_at.rows == 0))
			hold_out(held_out, sample, q, width, kind);
	}
	if (sets->recent == 0)
		sets->recent = held_out->count;
}

static void
read_chosen(const VectorSource *source, uint32 number, float *placed)
{
	const float *const *chosen = source->arg;

	memcpy(placed, chosen[number], source->width * sizeof(float));
}

/* Adds one more, in a random place. */
static void
add_shuffled(const float **chosen, uint32 *count, const float *query)
{
	uint32 place = random_at(SHUFFLE_SEED, *count) % (*count + 1);

	chosen[*count] = query;
	chosen[*count] = chosen[place];
	chosen[place] = query;
	++*count;
}

/* Once live queries train, the sample's do only if they are of a live kind. */
static void
choose_training(QuerySets *sets, const Sorted *live, const Sorted *sample,
				int width)
{
	const float **chosen =
		palloc((live->count + sample->count) * sizeof(float *));
	uint32 seen[NO_KIND + 1] = {0};
	uint32 count = 0;
	bool has_live;

	for (Size q = 0; q < live->count; q++)
	{
		int kind = live->kinds[q];

		if (kind == NO_KIND || live->members[kind] < LEAST_TRAINING_QUERIES ||
			seen[kind]++ < AUDITED_QUERIES)
			continue;
		add_shuffled(chosen, &count, live->placed + q * width);
		sets->trainable[kind]++;
	}
	has_live = sets->trains_on_live = count > 0;
	for (Size q = 0; q < sample->count; q++)
	{
		int kind = sample->kinds[q];

		if (has_live &&
			(kind == NO_KIND || live->members[kind] < AUDITED_QUERIES))
			continue;
		add_shuffled(chosen, &count, sample->placed + q * width);
		if (kind != NO_KIND)
			sets->trainable[kind] =
				Max(sets->trainable[kind], sample->members[kind]);
	}
	sets->training_queries = chosen;
	sets->training = (VectorSource) {count, width, read_chosen, chosen};
}

/* The queries on the index's pages, placed, with the held-out ones first. */
typedef struct Stored
{
	float *placed;
	uint32 count;
	uint32 held_out;
} Stored;

static Stored
read_stored(const Store *store, uint64 room, bool drawn)
{
	const Meta *meta = &store->meta;
	Size size = meta->shape.width * sizeof(float);
	Stored stored = {.count = drawn ? meta->drawn.size / size
									: store_kept_queries(store)};

	stored.held_out =
		drawn ? Min(stored.count / 3, 2 * AUDITED_QUERIES) : meta->held_out;
	stored.count = Min(stored.count, stored.held_out + room);
	if (!drawn)
	{
		stored.placed = store_read_queries(store, 0, stored.count);
		return stored;
	}
	stored.placed = palloc(stored.count * size);
	store_read_blob(store, &meta->drawn, 0, stored.count * size,
					stored.placed);
	return stored;
}

/* Brings a calibration's kinds up to date with the queries at hand. */
static void
draw_kinds(const Store *store, const RecentQueries *live, const Stored *stored,
		   Calibration *calibration)
{
	bool lasting[QUERY_KINDS];
	Sorted sorted[2];

	for (int number = 0; number < QUERY_KINDS; number++)
		lasting[number] = !calibration->kinds[number].scant;
	keep_kinds(calibration, lasting);
	if (calibration->kinds[0].held_out == 0 && stored->held_out > 0)
	{
		(void) calibration_draft(store, stored->placed, stored->held_out,
								 calibration);
		calibration->of_sample = store->meta.held_out > 0;
	}
	if (calibration->shaped_at.rows == 0)
		calibration->shaped_at = meta_row_counts(&store->meta);
	if (live->count < MIN_CALIBRATION_QUERIES)
		return;

	calibration->of_sample = false;
	if (live->count >= AUDITED_QUERIES)
		redraw_kinds(store, live, calibration);
	sorted[0] = sort_queries(store, calibration, live->placed, live->count);
	sorted[1] =
		sort_queries(store, calibration, stored->placed, stored->held_out);
	add_scant_kinds(store, &sorted[0], &sorted[1], calibration);
}

/* Drawn queries say nothing of today's traffic, and count as none learned. */
static void
discount_drawn(QuerySets *sets, const Sorted *live)
{
	if (live->count < MIN_CALIBRATION_QUERIES)
		sets->recent = 0;
	for (int kind = 0; kind < QUERY_KINDS; kind++)
	{
		sets->drawn[kind] = live->members[kind] < AUDITED_QUERIES;
		sets->trainable[kind] = 0;
	}
}

/*
 * They take about "max_bytes" at most, in the current memory context.  Say
 * whether the pass is sure to change the codes.
 */
QuerySets *
query_sets_prepare(const Store *store, Size max_bytes, bool to_train)
{
	const Meta *meta = &store->meta;
	int width = meta->shape.width;
	QuerySets *sets = palloc0(sizeof(QuerySets));
	Calibration *calibration = &sets->calibration;
	RecentQueries live = live_queries_copy(store, max_bytes);
	uint64 room = max_bytes / (width * sizeof(float));
	bool drawn = to_train && meta->drawn.size > 0 &&
				 live.count < LEAST_TRAINING_QUERIES &&
				 option_learn(store->index);
	Stored stored = read_stored(store, room - Min(room, live.count), drawn);
	Sorted sorted[3];

	*calibration = *calibration_in_force(store);
	draw_kinds(store, &live, &stored, calibration);
	sorted[0] = sort_queries(store, calibration, live.placed, live.count);
	sorted[1] =
		sort_queries(store, calibration, stored.placed, stored.held_out);
	sorted[2] = sort_queries(store, calibration,
							 stored.placed + (Size) stored.held_out * width,
							 stored.count - stored.held_out);
	choose_held_out(sets, &sorted[0], &sorted[1], width);
	choose_training(sets, &sorted[0], &sorted[2], width);
	if (drawn)
		discount_drawn(sets, &sorted[0]);
	sets->live = live.count;
	sets->counts = live.counts;
	return sets;
}
