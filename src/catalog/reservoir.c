/*
 * reservoir.c
 *	  Keeping a bounded, uniform sample of vectors.
 *
 * Each vector comes with a key that looks random, and the reservoir keeps one
 * vector for each of the least keys.  If the key is a hash of the vector, that
 * is a uniform sample of the distinct ones, however often each is offered.
 */
#include "postgres.h"

#include "lib/binaryheap.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "catalog/reservoir.h"
#include "storage/frame.h"
#include "team/random.h"

#define SHUFFLE_SEED 0x53687566
#define FIRST_CAPACITY 64

/*
 * Of a float's 23 bits of fraction, those that do not tell directions apart.
 */
#define NOISY_BITS 11

typedef struct KeyEntry
{
	uint64 key;
	uint32 place;
	char status;
} KeyEntry;

#define SH_PREFIX keys
#define SH_ELEMENT_TYPE KeyEntry
#define SH_KEY_TYPE uint64
#define SH_KEY key
#define SH_HASH_KEY(table, key) ((uint32) (key))
#define SH_EQUAL(table, a, b) ((a) == (b))
#define SH_SCOPE static inline
#define SH_DECLARE
#define SH_DEFINE
#include "lib/simplehash.h"

struct Reservoir
{
	MemoryContext context;
	int dims;
	uint32 max_count;
	uint32 count;
	uint32 capacity;
	float *vectors;
	keys_hash *places;
	binaryheap *greatest; /* of the keys; NULL until the reservoir is full */
};

/* It allocates in the current memory context, whichever is current later. */
Reservoir *
reservoir_create(int dims, uint32 max_count)
{
	Reservoir *reservoir = palloc(sizeof(Reservoir));

	*reservoir = (Reservoir) {
		.context = CurrentMemoryContext,
		.dims = dims,
		.max_count = max_count,
		.places = keys_create(CurrentMemoryContext, FIRST_CAPACITY, NULL)};
	return reservoir;
}

static float
round_off_noise(float value)
{
	uint32 bits;

	memcpy(&bits, &value, sizeof(bits));
	bits = (bits + (1U << (NOISY_BITS - 1))) >> NOISY_BITS << NOISY_BITS;
	memcpy(&value, &bits, sizeof(bits));
	return value;
}

/*
 * The same key for queries that have the same answer.  Under inner product and
 * cosine those are all of one direction, but for the rounding of their
 * scaling.
 */
uint64
reservoir_query_key(const float *query, int dims, Metric metric)
{
	float *canonical = palloc(dims * sizeof(float));
	double norm =
		!metric_ops(metric)->unit_queries ? 0 : vector_norm(query, dims);
	uint64 key;

	for (int i = 0; i < dims; i++)
	{
		float value =
			norm > 0 ? round_off_noise((float) (query[i] / norm)) : query[i];

		canonical[i] = value == 0 ? 0 : value; /* not -0 */
	}
	key = vector_hash(canonical, dims);
	pfree(canonical);
	return key;
}

bool
reservoir_wants(const Reservoir *reservoir, uint64 key)
{
	if (reservoir->greatest != NULL &&
		key > DatumGetUInt64(binaryheap_first(reservoir->greatest)))
		return false;
	return keys_lookup(reservoir->places, key) == NULL;
}

static int
compare_keys(Datum a, Datum b, void *arg)
{
	return (DatumGetUInt64(a) > DatumGetUInt64(b)) -
		   (DatumGetUInt64(a) < DatumGetUInt64(b));
}

static void
order_keys(Reservoir *reservoir)
{
	keys_iterator iterator;
	KeyEntry *entry;

	reservoir->greatest =
		binaryheap_allocate((int) reservoir->count, compare_keys, NULL);
	keys_start_iterate(reservoir->places, &iterator);
	while ((entry = keys_iterate(reservoir->places, &iterator)) != NULL)
	{
		CHECK_FOR_INTERRUPTS();
		binaryheap_add(reservoir->greatest, UInt64GetDatum(entry->key));
	}
}

static uint32
new_place(Reservoir *reservoir)
{
	Size size;

	if (reservoir->count < reservoir->capacity)
		return reservoir->count++;
	reservoir->capacity =
		Min(2 * (uint64) reservoir->capacity + FIRST_CAPACITY,
			reservoir->max_count);
	size = (Size) reservoir->capacity * reservoir->dims * sizeof(float);
	reservoir->vectors =
		reservoir->vectors ? repalloc_huge(reservoir->vectors, size)
						   : MemoryContextAllocHuge(reservoir->context, size);
	return reservoir->count++;
}

/* Frees the place of the greatest key for a lesser one. */
static uint32
displace(Reservoir *reservoir, uint64 key)
{
	KeyEntry *entry =
		keys_lookup(reservoir->places,
					DatumGetUInt64(binaryheap_first(reservoir->greatest)));
	uint32 place = entry->place;

	keys_delete_item(reservoir->places, entry);
	binaryheap_replace_first(reservoir->greatest, UInt64GetDatum(key));
	return place;
}

/* The reservoir must want the key. */
void
reservoir_add(Reservoir *reservoir, uint64 key, const float *vector)
{
	MemoryContext caller = MemoryContextSwitchTo(reservoir->context);
	uint32 place =
		reservoir->greatest ? displace(reservoir, key) : new_place(reservoir);
	bool found;

	keys_insert(reservoir->places, key, &found)->place = place;
	memcpy(reservoir->vectors + (Size) place * reservoir->dims, vector,
		   reservoir->dims * sizeof(float));
	if (reservoir->greatest == NULL &&
		reservoir->count == reservoir->max_count)
		order_keys(reservoir);
	MemoryContextSwitchTo(caller);
}

static void
shuffle(float *vectors, uint32 count, int dims)
{
	for (uint32 i = 1; i < count; i++)
	{
		float *a = vectors + (Size) i * dims;
		float *b = vectors + random_at(SHUFFLE_SEED, i) % (i + 1) * dims;

		CHECK_FOR_INTERRUPTS();
		for (int j = 0; j < dims; j++)
		{
			float held = a[j];

			a[j] = b[j];
			b[j] = held;
		}
	}
}

/* Frees all but the vectors, and returns them in random order. */
float *
reservoir_finish(Reservoir *reservoir, uint32 *count)
{
	float *vectors = reservoir->vectors;

	*count = reservoir->count;
	shuffle(vectors, reservoir->count, reservoir->dims);
	keys_destroy(reservoir->places);
	if (reservoir->greatest != NULL)
		binaryheap_free(reservoir->greatest);
	pfree(reservoir);
	return vectors;
}
