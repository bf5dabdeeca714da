/*
 * query_store.c
 *	  The queries that an index keeps, in shared memory alone.
 *
 * A query stays while it is recent, readable or both.  The recent ones are the
 * latest distinct queries of each kind, and leave here only for maintenance.
 * The readable ones are a uniform sample of those that capture_rate chose, and
 * only they may be shown to a user.
 *
 * Queries are kept as they were asked, so the recent ones outlive a rebuild.
 * The store starts small, and doubles when it is full.
 */
#include "postgres.h"

#include "common/pg_prng.h"
#include "port/pg_bitutils.h"
#include "storage/lwlock.h"

#include "cache/extents.h"
#include "graph/neighbors.h"
#include "maintain/query_store.h"
#include "search/effort.h"

/* Each limit is a number, or what fits in so many bytes. */
#define MAX_RECENT 2560
#define MAX_RECENT_BYTES ((Size) 16 * 1024 * 1024)
#define MAX_READABLE 4096
#define MAX_READABLE_BYTES ((Size) 8 * 1024 * 1024)

/* However wide they are, there is room for enough to learn from. */
#define LEAST_RECENT 640

/* A known kind keeps a quarter of them, or its part of more kinds. */
#define LEAST_PARTS 4

#define FIRST_CAPACITY 16
#define NO_SLOT PG_UINT16_MAX

typedef struct Slot
{
	uint64 number; /* in order of arrival, from 1; 0 unless it is recent */
	uint16 next;   /* the next newer of its kind, or the next free slot */
	bool readable;
} Slot;

typedef struct QueryStore
{
	LWLock lock;			  /* guards all; only hints are read without it */
	pg_atomic_uint64 offered; /* queries that capture_rate has chosen */
	uint64 build_id;		  /* that the kinds and the marks belong to */
	uint32 dims;
	uint32 capacity;
	uint32 used; /* slots from here on have never held a query */
	uint16 free;
	uint16 oldest[NO_KIND + 1]; /* of each kind that has any */
	uint16 newest[NO_KIND + 1];
	QueryCounts counts;

	/* Arrays of "capacity" hashes, vectors and readable slots follow. */
	Slot slots[FLEXIBLE_ARRAY_MEMBER];
} QueryStore;

typedef struct NewStore
{
	const Store *store;
	QueryStore *old; /* or NULL */
	uint32 capacity;
} NewStore;

/* Of the recent queries, and 0 for other slots. */
static uint32 *
hashes_of(QueryStore *queries)
{
	return (uint32 *) (queries->slots + queries->capacity);
}

static float *
vector_at(QueryStore *queries, uint32 slot)
{
	return (float *) (hashes_of(queries) + queries->capacity) +
		   (Size) slot * queries->dims;
}

static uint16 *
readable_of(QueryStore *queries)
{
	return (uint16 *) vector_at(queries, queries->capacity);
}

static Size
vector_size(const Store *store)
{
	return store->meta.shape.dims * sizeof(float);
}

/* An index keeps no more of them than it has rows. */
static uint32
recent_limit(const Store *store)
{
	uint32 limit = Min(MAX_RECENT, MAX_RECENT_BYTES / vector_size(store));

	if (store->meta.rows < limit)
		limit = pg_prevpower2_32(store->meta.rows + 1);
	return Max(limit, LEAST_RECENT);
}

static uint32
readable_limit(const Store *store)
{
	return Min(MAX_READABLE, MAX_READABLE_BYTES / vector_size(store));
}

static bool
place_query(const Store *store, const float *query, float *placed)
{
	frame_project(&store->meta.shape, query, placed);
	return store->frame.centre != NULL &&
		   frame_place_query(&store->frame, placed, placed);
}

static int
kind_of(const Store *store, const Calibration *calibration,
		const float *placed)
{
	Sketch sketch;

	query_sketch(placed, store->meta.shape.width, sketch);
	return query_kind(calibration, sketch);
}

static void
free_if_unused(QueryStore *queries, uint16 slot)
{
	if (queries->slots[slot].number != 0 || queries->slots[slot].readable)
		return;
	queries->slots[slot].next = queries->free;
	queries->free = slot;
}

static bool
is_full(const QueryStore *queries)
{
	return queries->free == NO_SLOT && queries->used == queries->capacity;
}

static uint16
take_slot(QueryStore *queries)
{
	uint16 slot = queries->free;

	if (slot != NO_SLOT)
		queries->free = queries->slots[slot].next;
	else
		slot = queries->used++;
	queries->slots[slot] = (Slot) {0};
	hashes_of(queries)[slot] = 0;
	return slot;
}

static void
append_to_kind(QueryStore *queries, uint16 slot, int kind)
{
	if (queries->counts.kept[kind]++ == 0)
		queries->oldest[kind] = slot;
	else
		queries->slots[queries->newest[kind]].next = slot;
	queries->newest[kind] = slot;
}

/* The oldest query goes, but each known kind keeps its share. */
static void
forget_oldest(QueryStore *queries)
{
	QueryCounts *counts = &queries->counts;
	uint64 least = PG_UINT64_MAX;
	int victim = NO_KIND;
	uint32 parts = 1;
	uint32 share;
	uint16 slot;

	for (int kind = 0; kind < QUERY_KINDS; kind++)
		parts += counts->kept[kind] > 0;
	share = counts->recent / Max(parts, LEAST_PARTS);
	for (int kind = 0; kind <= NO_KIND; kind++)
		if (counts->kept[kind] > (kind == NO_KIND ? 0 : share) &&
			queries->slots[queries->oldest[kind]].number < least)
		{
			victim = kind;
			least = queries->slots[queries->oldest[kind]].number;
		}
	slot = queries->oldest[victim];
	queries->oldest[victim] = queries->slots[slot].next;
	counts->kept[victim]--;
	counts->recent--;
	queries->slots[slot].number = 0;
	hashes_of(queries)[slot] = 0;
	free_if_unused(queries, slot);
}

static void
make_recent(QueryStore *queries, uint16 slot, uint32 hash, int kind)
{
	QueryCounts *counts = &queries->counts;

	queries->slots[slot].number = ++counts->arrived;
	hashes_of(queries)[slot] = hash;
	append_to_kind(queries, slot, kind);
	counts->recent++;
}

static void
unmark(QueryStore *queries, uint32 place)
{
	uint16 *readable = readable_of(queries);
	uint16 slot = readable[place];

	readable[place] = readable[--queries->counts.readable];
	queries->slots[slot].readable = false;
	free_if_unused(queries, slot);
}

/* Lists the recent slots up to a number in order, each in a key's low end. */
static uint32
sort_recent(QueryStore *queries, uint64 newest, uint64 *keys)
{
	uint32 count = 0;

	for (uint32 slot = 0; slot < queries->used; slot++)
	{
		uint64 number = queries->slots[slot].number;

		if (number > 0 && number <= newest)
			keys[count++] = number << 16 | slot;
	}
	keys_sort(keys, count);
	return count;
}

/* Hold the lock exclusively. */
static void
classify(const Store *store, const Calibration *calibration,
		 QueryStore *queries)
{
	float *placed = palloc(store->meta.shape.width * sizeof(float));
	uint64 *keys = palloc(queries->capacity * sizeof(uint64));
	uint32 count = sort_recent(queries, PG_UINT64_MAX, keys);
	QueryCounts *counts = &queries->counts;

	memset(counts->kept, 0, sizeof(counts->kept));
	for (uint32 i = 0; i < count; i++)
	{
		uint16 slot = (uint16) keys[i];
		int kind = place_query(store, vector_at(queries, slot), placed)
					   ? kind_of(store, calibration, placed)
					   : NO_KIND;

		append_to_kind(queries, slot, kind);
	}
	pfree(keys);
	pfree(placed);
}

/* Returns NULL if the index has none.  Only traffic counts as a use. */
static QueryStore *
open_queries(const Store *store, bool for_traffic)
{
	QueryStore *queries = for_traffic ? extent_pin(store, EXTENT_QUERIES)
									  : extent_peek(store, EXTENT_QUERIES);

	if (queries == NULL || queries->build_id == store->meta.build_id)
		return queries;

	/* The OID of an index whose drop we missed has been used again. */
	if (queries->dims != store->meta.shape.dims)
	{
		extent_discard(store, EXTENT_QUERIES);
		return NULL;
	}

	/* A rebuild has other kinds, and ends the capture. */
	LWLockAcquire(&queries->lock, LW_EXCLUSIVE);
	if (queries->build_id != store->meta.build_id)
	{
		while (queries->counts.readable > 0)
			unmark(queries, 0);
		pg_atomic_write_u64(&queries->offered, 0);
		classify(store, &store->calibration, queries);
		queries->build_id = store->meta.build_id;
	}
	LWLockRelease(&queries->lock);
	return queries;
}

/* A query that reaches the old store after this is lost, which is harmless. */
static void
init_store(void *contents, void *arg)
{
	const NewStore *new = arg;
	QueryStore *queries = contents;
	QueryStore *old = new->old;

	*queries = (QueryStore) {.build_id = new->store->meta.build_id,
							 .dims = new->store->meta.shape.dims,
							 .capacity = new->capacity,
							 .free = NO_SLOT};
	if (old != NULL)
	{
		LWLockAcquire(&old->lock, LW_SHARED);
		memcpy(queries, old,
			   offsetof(QueryStore, slots) + old->used * sizeof(Slot));
		queries->capacity = new->capacity;
		memcpy(hashes_of(queries), hashes_of(old), old->used * sizeof(uint32));
		memcpy(vector_at(queries, 0), vector_at(old, 0),
			   old->used * vector_size(new->store));
		memcpy(readable_of(queries), readable_of(old),
			   old->counts.readable * sizeof(uint16));
		LWLockRelease(&old->lock);
	}
	LWLockInitialize(&queries->lock, extents_tranche());
	pg_atomic_init_u64(&queries->offered,
					   old ? pg_atomic_read_u64(&old->offered) : 0);
}

/* Returns the old one if there is no room. */
static QueryStore *
create(NewStore *new)
{
	const Store *store = new->store;
	Size size = offsetof(QueryStore, slots) +
				new->capacity * (sizeof(Slot) + sizeof(uint32) +
								 vector_size(store) + sizeof(uint16));

	if (!extent_is_affordable(store, EXTENT_QUERIES, size))
		return new->old;
	return extent_create(store, EXTENT_QUERIES, size, init_store, new);
}

/* Returns a larger store if that is of use and can be afforded, else "old". */
static QueryStore *
grow(const Store *store, QueryStore *old, bool learn, bool capture)
{
	NewStore new = {store, old, FIRST_CAPACITY};

	if (old != NULL)
	{
		uint32 most =
			(learn ? recent_limit(store) : old->counts.recent) +
			(capture || old->counts.readable > 0 ? readable_limit(store) : 0);

		if (old->capacity >= most)
			return old;
		new.capacity = Min(2 * old->capacity, most);
	}
	return create(&new);
}

/* What a new query is to become. */
typedef struct Admission
{
	bool recent;
	uint32 hash;
	int kind;
	bool readable;
	uint64 place; /* of the readable one to replace, if they are too many */
} Admission;

/* Hold the lock exclusively. */
static void
admit(const Store *store, QueryStore *queries, const float *query,
	  const Admission *admission)
{
	QueryCounts *counts = &queries->counts;
	uint16 slot;

	if (admission->readable && counts->readable >= readable_limit(store))
		unmark(queries, admission->place);
	while (admission->recent && counts->recent >= recent_limit(store))
		forget_oldest(queries);

	/* It could not grow. */
	if (admission->recent && is_full(queries) && counts->recent > 0)
		forget_oldest(queries);
	if (is_full(queries))
		return;

	slot = take_slot(queries);
	memcpy(vector_at(queries, slot), query, vector_size(store));
	if (admission->recent)
		make_recent(queries, slot, admission->hash, admission->kind);
	if (admission->readable)
	{
		queries->slots[slot].readable = true;
		readable_of(queries)[counts->readable++] = slot;
	}
}

/* Decides whether a query is to be a recent one.  Repeats are not. */
static void
consider_for_learning(const Store *store, QueryStore *queries,
					  const float *query, Admission *admission)
{
	float *placed;

	INIT_CRC32C(admission->hash);
	COMP_CRC32C(admission->hash, query, vector_size(store));
	if (ids_contain(hashes_of(queries), (int) queries->used, admission->hash))
		return;
	placed = palloc(store->meta.shape.width * sizeof(float));
	admission->recent = place_query(store, query, placed);
	if (admission->recent)
		admission->kind = kind_of(store, calibration_in_force(store), placed);
	pfree(placed);
}

/*
 * Offers a query of the column's dimensions, to learn from, to be readable, or
 * both.  Nothing is kept without room for it.
 */
void
query_store_add(const Store *store, const float *query, bool learn,
				bool capture)
{
	QueryStore *queries = open_queries(store, true);
	Admission admission = {0};

	if (queries == NULL || is_full(queries))
		queries = grow(store, queries, learn, capture);
	if (queries == NULL)
		return;

	if (learn)
		consider_for_learning(store, queries, query, &admission);
	if (capture)
	{
		admission.place = pg_prng_uint64_range(
			&pg_global_prng_state, 0,
			pg_atomic_fetch_add_u64(&queries->offered, 1));
		admission.readable = admission.place < readable_limit(store);
	}

	/* No query waits only to be learned from. */
	if (admission.readable)
		LWLockAcquire(&queries->lock, LW_EXCLUSIVE);
	else if (!admission.recent ||
			 !LWLockConditionalAcquire(&queries->lock, LW_EXCLUSIVE))
		return;
	admit(store, queries, query, &admission);
	LWLockRelease(&queries->lock);
}

QueryCounts
query_store_counts(const Store *store)
{
	const QueryStore *queries = open_queries(store, false);

	return queries ? queries->counts : (QueryCounts) {0};
}

/*
 * Copies the last "most" recent queries whose numbers are at most "newest".
 * They must reach neither a user nor the disk.
 */
RecentQueries
query_store_recent(const Store *store, uint64 newest, uint32 most)
{
	Size width = store->meta.shape.width;
	QueryStore *queries = open_queries(store, false);
	RecentQueries recent = {0};
	uint64 *keys;
	uint32 count;

	if (queries == NULL)
		return recent;
	keys = palloc(queries->capacity * sizeof(uint64));
	LWLockAcquire(&queries->lock, LW_SHARED);
	recent.counts = queries->counts;
	count = sort_recent(queries, newest, keys);
	most = Min(most, count);
	recent.placed = palloc(most * width * sizeof(float));
	for (uint32 i = count; i-- > count - most;)
		recent.count +=
			place_query(store, vector_at(queries, (uint16) keys[i]),
						recent.placed + recent.count * width);
	LWLockRelease(&queries->lock);
	pfree(keys);
	return recent;
}

/* Gives a new index the recent queries of another on the same column. */
void
query_store_inherit(const Store *store, const Store *other)
{
	QueryStore *old = open_queries(other, false);

	if (old != NULL && old->dims == store->meta.shape.dims)
		(void) create(&(NewStore) {store, old, old->capacity});
}

/* Sorts the recent queries into the kinds that are now in force. */
void
query_store_classify(const Store *store)
{
	QueryStore *queries = open_queries(store, false);
	const Calibration *calibration = calibration_in_force(store);

	if (queries == NULL)
		return;
	LWLockAcquire(&queries->lock, LW_EXCLUSIVE);
	classify(store, calibration, queries);
	LWLockRelease(&queries->lock);
}

/* Copies the readable queries, exactly as they were asked. */
float *
query_store_readable(const Store *store, uint32 *count)
{
	QueryStore *queries = open_queries(store, false);
	char *vectors;

	*count = 0;
	if (queries == NULL)
		return NULL;
	LWLockAcquire(&queries->lock, LW_SHARED);
	*count = queries->counts.readable;
	vectors = palloc(*count * vector_size(store));
	for (uint32 i = 0; i < *count; i++)
		memcpy(vectors + i * vector_size(store),
			   vector_at(queries, readable_of(queries)[i]),
			   vector_size(store));
	LWLockRelease(&queries->lock);
	return (float *) vectors;
}
