/*
 * row_map.c
 *	  Which node a heap TID has.
 *
 * An open hash table of the TIDs in the code pages.  It is only a hint: a
 * caller measures a row that it lacks in the table, and checks the TID in any
 * node that it reads.  So readers take no lock, even while it is refilled.
 *
 * Entries are never removed one by one.  Once VACUUM has removed rows, their
 * slots in the table may go to tuples of which the index never hears, such as
 * HOT updates, and so the whole map is filled again.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "miscadmin.h"

#include "cache/mirror.h"
#include "cache/row_map.h"
#include "cache/extents.h"

#define BUCKET_ROWS 8

/* The most rows for each bucket, on average. */
#define BUCKET_FILL (BUCKET_ROWS - 1)

/* Rows are looked up this many at a time, so that their buckets load. */
#define STRETCH 64

/* It fills a cache line, and its slots are taken in order. */
struct RowBucket
{
	uint32 tags[BUCKET_ROWS];  /* the low bits of the rows' keys */
	uint32 nodes[BUCKET_ROWS]; /* their numbers plus one; 0 in a free slot */
};

typedef struct SharedMap
{
	Mirror mirror;
	uint32 size;
	uint32 used;
	pg_attribute_aligned(64) RowBucket buckets[FLEXIBLE_ARRAY_MEMBER];
} SharedMap;

typedef struct NewMap
{
	const Store *store;
	uint32 capacity;
} NewMap;

static inline uint64
key_of(const ItemPointerData *row)
{
	return (uint64) ItemPointerGetBlockNumberNoCheck(row) *
			   (MaxHeapTuplesPerPage + 1) +
		   ItemPointerGetOffsetNumberNoCheck(row);
}

static inline RowBucket *
home_of(const RowMap *map, uint64 key)
{
	uint64 hash = key * UINT64CONST(0x9E3779B97F4A7C15) >> 32;

	return map->buckets + (hash * map->size >> 32);
}

/* Returns NO_NODE if the row is not in this bucket.  It takes no branch. */
static inline NodeId
look_in_bucket(const RowBucket *bucket, uint32 tag)
{
	uint32 node = 0;

	for (int i = 0; i < BUCKET_ROWS; i++)
		node |= bucket->nodes[i] & -(uint32) (bucket->tags[i] == tag);
	return node - 1;
}

/* The bucket that has this row, or else the one where it would go. */
static inline RowBucket *
probe(const RowMap *map, RowBucket *bucket, uint32 tag)
{
	while (bucket->nodes[BUCKET_ROWS - 1] != 0 &&
		   look_in_bucket(bucket, tag) == NO_NODE)
		bucket =
			bucket + 1 < map->buckets + map->size ? bucket + 1 : map->buckets;
	return bucket;
}

/* Some slots stay free, to end the probes. */
static void
add_row(RowMap *map, uint64 key, NodeId id)
{
	RowBucket *bucket = probe(map, home_of(map, key), (uint32) key);
	int slot = 0;

	while (bucket->nodes[slot] != 0 && bucket->tags[slot] != (uint32) key)
		slot++;
	if (bucket->nodes[slot] == 0 && *map->used >= map->size * BUCKET_FILL)
		return;
	*map->used += bucket->nodes[slot] == 0;
	bucket->tags[slot] = (uint32) key;
	bucket->nodes[slot] = id + 1;
}

static bool
load_rows(void *arg, uint32 group, Page page)
{
	RowMap *map = arg;
	const Layout *layout = &map->store->layout;
	NodeId first = group * layout->group_nodes;
	const ItemPointerData *rows = page_row(page, layout, first);

	for (uint32 i = 0; i < layout->group_nodes; i++)
		__builtin_prefetch(home_of(map, key_of(&rows[i])));
	for (uint32 i = 0; i < layout->group_nodes; i++)
		if (ItemPointerIsValid(&rows[i]))
			add_row(map, key_of(&rows[i]), first + i);
	return true;
}

static void
clear_rows(void *arg)
{
	RowMap *map = arg;

	memset(map->buckets, 0, map->size * sizeof(RowBucket));
	*map->used = 0;
}

static uint32
buckets_for(const Store *store, uint32 groups)
{
	uint64 nodes = (uint64) groups * store->layout.group_nodes;

	return Min(nodes, MAX_NODES) / 4 * 5 / BUCKET_ROWS + 2;
}

static void
init_shared(void *contents, void *arg)
{
	SharedMap *shared = contents;
	const NewMap *new = arg;

	mirror_init(&shared->mirror, &new->store->meta, new->capacity);
	shared->size = buckets_for(new->store, new->capacity);
	shared->used = 0;
	memset(shared->buckets, 0, shared->size * sizeof(RowBucket));
}

/* The shared map, which is made if that can be afforded. */
RowMap
row_map_open(const Store *store)
{
	RowMap map = {.store = store};
	SharedMap *shared;

	if (!store->layout.has_rows)
		return map;
	shared = extent_pin(store, EXTENT_ROW_MAP);
	if (shared == NULL || shared->mirror.capacity < store_groups(store))
	{
		NewMap new = {store, mirror_roomy_capacity(store_groups(store))};
		Size size = offsetof(SharedMap, buckets) +
					buckets_for(store, new.capacity) * sizeof(RowBucket);

		if (extent_is_affordable(store, EXTENT_ROW_MAP, size))
			shared =
				extent_create(store, EXTENT_ROW_MAP, size, init_shared, &new);
	}
	if (shared == NULL)
		return map;

	map = (RowMap) {store, shared->buckets, shared->size, &shared->used,
					&shared->mirror.removals};
	(void) mirror_catch_up(
		&shared->mirror, &(MirrorLoader) {store, &map, load_rows, clear_rows});
	return map;
}

Size
row_map_private_size(const Store *store)
{
	return buckets_for(store, store_groups(store)) * sizeof(RowBucket);
}

/* Reads every code page.  They must have rows. */
RowMap
row_map_make_private(const Store *store)
{
	RowMap map = {
		store, palloc_extended(row_map_private_size(store), MCXT_ALLOC_HUGE),
		buckets_for(store, store_groups(store)), palloc0(sizeof(uint32))};

	clear_rows(&map);
	for (uint32 group = 0; group < store_groups(store); group++)
	{
		CHECK_FOR_INTERRUPTS();
		(void) mirror_load_group(&(MirrorLoader) {store, &map, load_rows},
								 group);
	}
	return map;
}

/* Up to STRETCH rows.  Most are in their own bucket. */
static bool
find_stretch(const RowMap *map, const ItemPointerData *rows, int count,
			 NodeId *ids)
{
	NodeId limit = map->store->node_limit;
	RowBucket *homes[STRETCH];
	uint32 tags[STRETCH];
	bool complete = true;

	for (int i = 0; i < count; i++)
	{
		uint64 key = key_of(&rows[i]);

		tags[i] = (uint32) key;
		homes[i] = home_of(map, key);
		__builtin_prefetch(homes[i]);
	}
	for (int i = 0; i < count; i++)
	{
		NodeId id = look_in_bucket(homes[i], tags[i]);

		if (unlikely(id >= limit))
		{
			id = look_in_bucket(probe(map, homes[i], tags[i]), tags[i]);
			id = id < limit ? id : NO_NODE;
			complete &= id < limit;
		}
		ids[i] = id;
	}
	return complete;
}

static uint64
count_refills(const RowMap *map)
{
	uint64 refills;

	pg_read_barrier();
	refills = map->refills ? pg_atomic_read_u64(map->refills) : 0;
	pg_read_barrier();
	return refills;
}

/*
 * Gives NO_NODE for a row that it lacks, or whose node the store predates, and
 * returns whether there was no such row.
 */
bool
row_map_find(const RowMap *map, const ItemPointerData *rows, int count,
			 NodeId *ids)
{
	uint64 refills = count_refills(map);
	bool complete = true;

	for (int first = 0; first < count; first += STRETCH)
		complete &= find_stretch(map, rows + first,
								 Min(count - first, STRETCH), ids + first);
	if (count_refills(map) == refills)
		return complete;

	/* We may have read a tag from before a refill with a node from after. */
	for (int i = 0; i < count; i++)
		ids[i] = NO_NODE;
	return false;
}
