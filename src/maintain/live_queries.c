/*
 * live_queries.c
 *	  An index's latest distinct queries, which it learns from.
 *
 * They are kept in a ring in shared memory, and leave it only for a pass of
 * maintenance.  Beside them are counts of what has arrived since the last
 * pass, by kind, which say whether another would find anything new.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "access/xlog.h"
#include "miscadmin.h"
#include "storage/dsm_impl.h"
#include "storage/lwlock.h"

#include "cache/segments.h"
#include "catalog/options.h"
#include "graph/neighbors.h"
#include "maintain/live_queries.h"
#include "search/query_kinds.h"

/* The ring holds this many queries, or what fits in these bytes. */
#define MAX_QUERIES 2560
#define MAX_BYTES ((Size) 12 * 1024 * 1024)

/* Queries of no kind are news at this many, and this much over their share. */
#define FEWEST_STRANGERS (LEAST_LEARNED + 20)
#define SURPLUS_SHARE 0.05

/* A kind is news once the ring has this many times the queries that it had. */
#define KIND_GROWTH 1.4
#define FEWEST_ARRIVALS 150

/* Queries count as one within this share of their squared length. */
#define REPEAT_DISTANCE 1e-3F

typedef struct Entry
{
	float scale;
	int16 elements[FLEXIBLE_ARRAY_MEMBER];
} Entry;

typedef struct Ring
{
	LWLock lock; /* guards all; only hints are read without it */
	uint32 count;
	uint64 arrived;
	uint32 arrivals[QUERY_KINDS + 1]; /* lately, by kind */
	float strangers_share;			  /* of the ring, after the last pass */
	uint32 hashes[MAX_QUERIES];
	char entries[FLEXIBLE_ARRAY_MEMBER];
} Ring;

static Size
entry_size(const Store *store)
{
	return INTALIGN(sizeof(Entry) + store->meta.shape.width * sizeof(int16));
}

static uint32
capacity(const Store *store)
{
	return Min(MAX_QUERIES, MAX_BYTES / entry_size(store));
}

static Entry *
entry_at(const Store *store, Ring *ring, uint32 place)
{
	return (Entry *) (ring->entries + place * entry_size(store));
}

static void
init_ring(void *contents, void *arg)
{
	Ring *ring = memset(contents, 0, sizeof(Ring));

	LWLockInitialize(&ring->lock, segments_tranche());
}

/* Shared memory of the type "mmap" is files in the data directory. */
static bool
learns(const Store *store)
{
	return option_learn(store->index) &&
		   store->meta.rows >= MIN_TRAINING_ROWS &&
		   dynamic_shared_memory_type != DSM_IMPL_MMAP &&
		   !RecoveryInProgress();
}

static Ring *
open_ring(const Store *store)
{
	return learns(store) ? segment_pin(store, SEGMENT_QUERIES) : NULL;
}

static void
pack(const float *placed, int width, Entry *entry)
{
	float norm = sqrtf(kernels.dot[ELEMENT_FLOAT32](placed, placed, width));
	float factor = (PG_INT16_MAX - 1) / Max(norm, 1e-15F);

	entry->scale = 1 / factor;
	for (int i = 0; i < width; i++)
		entry->elements[i] = (int16) (placed[i] * factor);
}

static void
unpack(const Entry *entry, int width, float *placed)
{
	for (int i = 0; i < width; i++)
		placed[i] = (float) entry->elements[i] * entry->scale;
}

static int
kind_of(const Store *store, const float *placed)
{
	Sketch sketch;

	query_sketch(placed, store->meta.shape.width, sketch);
	return query_kind(&store->meta.calibration, sketch);
}

static uint32
all_arrivals(const Ring *ring)
{
	uint32 total = 0;

	for (int kind = 0; kind <= NO_KIND; kind++)
		total += ring->arrivals[kind];
	return total;
}

static bool
has_news(const Store *store, const Ring *ring)
{
	const QueryKind *kinds = store->meta.calibration.kinds;
	double total = all_arrivals(ring);

	if (ring->arrivals[NO_KIND] >= FEWEST_STRANGERS &&
		ring->arrivals[NO_KIND] >
			(ring->strangers_share + SURPLUS_SHARE) * total)
		return true;
	for (int kind = 0; kind < QUERY_KINDS; kind++)
		if (ring->arrivals[kind] >= FEWEST_ARRIVALS &&
			ring->count * (ring->arrivals[kind] / total) >=
				Max(KIND_GROWTH * kinds[kind].queries, FEWEST_STRANGERS))
			return true;
	return false;
}

static void
admit(const Store *store, Ring *ring, uint32 hash, const float *query)
{
	const Shape *shape = &store->meta.shape;
	float *placed = palloc(shape->width * sizeof(float));
	uint32 place;
	int kind;

	frame_project(shape, query, placed);
	if (!frame_place_query(&store->frame, placed, placed))
		return;
	kind = kind_of(store, placed);

	/* No query waits in order to be observed. */
	if (!LWLockConditionalAcquire(&ring->lock, LW_EXCLUSIVE))
		return;
	place = ring->arrived++ % capacity(store);
	ring->count = Max(ring->count, place + 1);
	ring->hashes[place] = hash;
	pack(placed, shape->width, entry_at(store, ring, place));
	ring->arrivals[kind]++;
	if (all_arrivals(ring) > 2 * capacity(store))
		for (kind = 0; kind <= NO_KIND; kind++)
			ring->arrivals[kind] /= 2;
	LWLockRelease(&ring->lock);
}

/*
 * Notes a query of the column's dimensions; then as live_queries_are_news().
 */
bool
live_queries_observe(const Store *store, const float *query)
{
	Size size = offsetof(Ring, entries) + capacity(store) * entry_size(store);
	pg_crc32c hash;
	Ring *ring;

	/* Measurements and maintenance commands are not the index's traffic. */
	if (InSecurityRestrictedOperation() || !learns(store))
		return false;
	ring = segment_pin(store, SEGMENT_QUERIES);
	if (ring == NULL && segment_is_affordable(store, SEGMENT_QUERIES, size))
		ring = segment_create(store, SEGMENT_QUERIES, size, init_ring, NULL);
	if (ring == NULL)
		return false;

	INIT_CRC32C(hash);
	COMP_CRC32C(hash, query, store->meta.shape.dims * sizeof(float));
	if (!ids_contain(ring->hashes, (int) ring->count, hash))
		admit(store, ring, hash, query);
	return has_news(store, ring);
}

uint32
live_queries_count(const Store *store)
{
	const Ring *ring = open_ring(store);

	return ring ? ring->count : 0;
}

/* Have queries come that the index has not been shaped or calibrated for? */
bool
live_queries_are_news(const Store *store)
{
	const Ring *ring = open_ring(store);

	return ring != NULL && has_news(store, ring);
}

/* One query with a little noise is still one query. */
static void
drop_near_repeats(const Store *store, LiveQueries *queries)
{
	Size width = store->meta.shape.width;
	Sketch *sketches =
		query_sketches(queries->placed, (int) width, queries->count);
	uint32 kept = 0;

	for (uint32 q = 0; q < queries->count; q++)
	{
		const float *query = queries->placed + q * width;

		/* From the centre or from zero, since either may be far off. */
		float length =
			fminf(kernels.dot[ELEMENT_FLOAT32](query, query, (int) width),
				  kernels.l2[ELEMENT_FLOAT32](query, store->frame.origin, 1,
											  (int) width));
		float limit = width < LEAST_KIND_WIDTH ? 0 : REPEAT_DISTANCE * length;
		uint32 other = 0;

		CHECK_FOR_INTERRUPTS();
		while (other < kept &&
			   sketch_distance(sketches[q], sketches[other]) > limit)
			other++;
		if (other < kept)
			continue;
		memmove(sketches[kept], sketches[q], sizeof(Sketch));
		memmove(queries->placed + kept++ * width, queries->placed + q * width,
				width * sizeof(float));
	}
	queries->count = kept;

	pfree(sketches);
}

/* Leaves out the highest hashes if they would take over "max_bytes". */
LiveQueries
live_queries_copy(const Store *store, Size max_bytes)
{
	Size width = store->meta.shape.width;
	Ring *ring = open_ring(store);
	LiveQueries queries = {0};
	uint64 *order;

	if (ring == NULL || ring->count == 0)
		return queries;
	order = palloc(MAX_QUERIES * sizeof(uint64));
	LWLockAcquire(&ring->lock, LW_SHARED);
	queries.arrived = ring->arrived;
	queries.with_repeats = ring->count;
	queries.count = Min(ring->count, Max(max_bytes / (width * sizeof(float)),
										 FEWEST_STRANGERS));
	queries.placed = palloc(queries.count * width * sizeof(float));
	for (uint32 place = 0; place < ring->count; place++)
		order[place] = (uint64) ring->hashes[place] << 32 | place;
	keys_sort(order, ring->count);
	for (uint32 q = 0; q < queries.count; q++)
		unpack(entry_at(store, ring, (uint32) order[q]), (int) width,
			   queries.placed + q * width);
	LWLockRelease(&ring->lock);
	pfree(order);

	drop_near_repeats(store, &queries);
	return queries;
}

/*
 * Ends a pass that had the first "arrived" queries.  The store has the pass's
 * calibration, by which those that came meanwhile are counted again.
 */
void
live_queries_settle(const Store *store, uint64 arrived)
{
	int width = store->meta.shape.width;
	float *placed = palloc(width * sizeof(float));
	Ring *ring = open_ring(store);
	uint32 seen[QUERY_KINDS + 1] = {0};
	uint32 known;

	if (ring == NULL)
		return;
	LWLockAcquire(&ring->lock, LW_EXCLUSIVE);
	memset(ring->arrivals, 0, sizeof(ring->arrivals));
	for (uint64 number = ring->arrived - ring->count; number < ring->arrived;
		 number++)
	{
		unpack(entry_at(store, ring, number % capacity(store)), width, placed);
		(number < arrived ? seen : ring->arrivals)[kind_of(store, placed)]++;
	}

	/* If the pass found no kind, it is worth another try. */
	known = ring->count - all_arrivals(ring);
	ring->strangers_share = known >= seen[NO_KIND] + LEAST_LEARNED
								? (float) seen[NO_KIND] / (float) known
								: 0;
	LWLockRelease(&ring->lock);
	pfree(placed);
}
