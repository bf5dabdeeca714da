/*
 * capture.c
 *	  A bounded, uniform sample of an index's live queries.
 *
 * The reservoir is in shared memory alone, so it fills in read-only
 * transactions and on standbys.  A restart or a rebuild empties it.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "storage/lwlock.h"

#include "cache/segments.h"
#include "catalog/settings.h"
#include "maintain/capture.h"

#define MAX_CAPTURED 4096
#define MAX_CAPTURED_BYTES ((Size) 8 * 1024 * 1024)

typedef struct Captured
{
	LWLock lock;			  /* guards "count" and "vectors" */
	pg_atomic_uint64 offered; /* queries that won the toss */
	uint32 count;
	float vectors[FLEXIBLE_ARRAY_MEMBER];
} Captured;

static Size
vector_size(const Store *store)
{
	return store->meta.shape.dims * sizeof(float);
}

static void
init_captured(void *contents, void *arg)
{
	Captured *captured = contents;

	LWLockInitialize(&captured->lock, segments_tranche());
	pg_atomic_init_u64(&captured->offered, 0);
	captured->count = 0;
}

/* Keeps a query with probability capture_rate, if there is room to be had. */
void
capture_query(const Store *store, const float *vector)
{
	uint32 capacity =
		Min(MAX_CAPTURED, MAX_CAPTURED_BYTES / vector_size(store));
	Size size = offsetof(Captured, vectors) + capacity * vector_size(store);
	Captured *captured;
	uint64 place;

	if (pg_prng_double(&pg_global_prng_state) >= ooddiskann_capture_rate)
		return;
	captured = segment_pin(store, SEGMENT_CAPTURE);
	if (captured == NULL &&
		segment_is_affordable(store, SEGMENT_CAPTURE, size))
		captured =
			segment_create(store, SEGMENT_CAPTURE, size, init_captured, NULL);
	if (captured == NULL)
		return;

	/* Once the reservoir is full, most queries leave here without the lock. */
	place =
		pg_prng_uint64_range(&pg_global_prng_state, 0,
							 pg_atomic_fetch_add_u64(&captured->offered, 1));
	if (place >= capacity)
		return;

	LWLockAcquire(&captured->lock, LW_EXCLUSIVE);
	if (captured->count < capacity)
		place = captured->count++;
	memcpy((char *) captured->vectors + place * vector_size(store), vector,
		   vector_size(store));
	LWLockRelease(&captured->lock);
}

static uint32
count_of(Captured *captured)
{
	uint32 count;

	if (captured == NULL)
		return 0;
	LWLockAcquire(&captured->lock, LW_SHARED);
	count = captured->count;
	LWLockRelease(&captured->lock);
	return count;
}

uint32
capture_count(const Store *store)
{
	return count_of(segment_pin(store, SEGMENT_CAPTURE));
}

/* Returns a copy of the captured vectors, or NULL if there are none. */
float *
capture_copy(const Store *store, uint32 *count)
{
	Captured *captured = segment_pin(store, SEGMENT_CAPTURE);
	float *vectors;

	/* The count never falls. */
	*count = count_of(captured);
	if (*count == 0)
		return NULL;
	vectors = palloc(*count * vector_size(store));
	LWLockAcquire(&captured->lock, LW_SHARED);
	memcpy(vectors, captured->vectors, *count * vector_size(store));
	LWLockRelease(&captured->lock);
	return vectors;
}
