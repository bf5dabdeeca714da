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
#include "cache/segments.h"

/* A slot is a node's number plus one, under the low bits of its row's key. */
#define NODE_BITS 31
#define NODE_MASK ((UINT64CONST(1) << NODE_BITS) - 1)

/* A probe starts at a multiple of this many slots, which fill a cache line. */
#define BUCKET 8

/* Rows are looked up this many at a time, so that their buckets load. */
#define STRETCH 64

StaticAssertDecl(MAX_NODES < NODE_MASK, "a node's number fits its bits");

typedef struct SharedMap
{
	Mirror mirror;
	uint32 size;
	uint32 used;
	pg_attribute_aligned(64) pg_atomic_uint64 slots[FLEXIBLE_ARRAY_MEMBER];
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

static inline uint32
home_of(const RowMap *map, uint64 key)
{
	uint64 hash = key * UINT64CONST(0x9E3779B97F4A7C15) >> 32;

	return (hash * (map->size / BUCKET) >> 32) * BUCKET;
}

/* The slot that has this key, or else the empty one where it would go. */
static inline uint32
probe(const RowMap *map, uint64 key, uint32 place, uint64 *entry)
{
	for (;; place = place + 1 < map->size ? place + 1 : 0)
	{
		*entry = pg_atomic_read_u64(&map->slots[place]);
		if (*entry == 0 || (*entry & ~NODE_MASK) == key << NODE_BITS)
			return place;
	}
}

/* Some slots stay empty, to end the probes. */
static bool
load_rows(void *arg, uint32 group, Page page)
{
	RowMap *map = arg;
	const Layout *layout = &map->store->layout;
	NodeId first = group * layout->group_nodes;
	const ItemPointerData *rows = page_row(page, layout, first);

	for (uint32 i = 0; i < layout->group_nodes; i++)
		__builtin_prefetch(&map->slots[home_of(map, key_of(&rows[i]))]);
	for (uint32 i = 0; i < layout->group_nodes; i++)
	{
		uint64 key = key_of(&rows[i]);
		uint64 entry;
		uint32 place;

		if (!ItemPointerIsValid(&rows[i]))
			continue;
		place = probe(map, key, home_of(map, key), &entry);
		if (entry == 0 && *map->used >= map->size / 10 * 9)
			continue;
		*map->used += entry == 0;
		pg_atomic_write_u64(&map->slots[place],
							key << NODE_BITS | (first + i + 1));
	}
	return true;
}

static void
clear_rows(void *arg)
{
	RowMap *map = arg;

	for (uint32 i = 0; i < map->size; i++)
		pg_atomic_write_u64(&map->slots[i], 0);
	*map->used = 0;
}

static uint32
slots_for(const Store *store, uint32 groups)
{
	uint64 nodes = (uint64) groups * store->layout.group_nodes;

	return (uint32) TYPEALIGN(BUCKET, Min(nodes, MAX_NODES) / 4 * 5 + 16);
}

static void
init_slots(pg_atomic_uint64 *slots, uint32 size)
{
	for (uint32 i = 0; i < size; i++)
		pg_atomic_init_u64(&slots[i], 0);
}

static void
init_shared(void *contents, void *arg)
{
	SharedMap *shared = contents;
	const NewMap *new = arg;

	mirror_init(&shared->mirror, &new->store->meta, new->capacity);
	shared->size = slots_for(new->store, new->capacity);
	shared->used = 0;
	init_slots(shared->slots, shared->size);
}

/* The shared map, which is made if that can be afforded. */
RowMap
row_map_open(const Store *store)
{
	RowMap map = {.store = store};
	SharedMap *shared;

	if (!store->layout.has_rows)
		return map;
	shared = segment_pin(store, SEGMENT_ROW_MAP);
	if (shared == NULL || shared->mirror.capacity < store_groups(store))
	{
		NewMap new = {store, mirror_roomy_capacity(store_groups(store))};
		Size size = offsetof(SharedMap, slots) +
					slots_for(store, new.capacity) * sizeof(pg_atomic_uint64);

		if (segment_is_affordable(store, SEGMENT_ROW_MAP, size))
			shared = segment_create(store, SEGMENT_ROW_MAP, size, init_shared,
									&new);
	}
	if (shared == NULL)
		return map;

	map = (RowMap) {store, shared->slots, shared->size, &shared->used};
	(void) mirror_catch_up(
		&shared->mirror, &(MirrorLoader) {store, &map, load_rows, clear_rows});
	return map;
}

Size
row_map_private_size(const Store *store)
{
	return slots_for(store, store_groups(store)) * sizeof(pg_atomic_uint64);
}

/* Reads every code page.  They must have rows. */
RowMap
row_map_make_private(const Store *store)
{
	RowMap map = {
		store, palloc_extended(row_map_private_size(store), MCXT_ALLOC_HUGE),
		slots_for(store, store_groups(store)), palloc0(sizeof(uint32))};

	init_slots(map.slots, map.size);
	for (uint32 group = 0; group < store_groups(store); group++)
	{
		CHECK_FOR_INTERRUPTS();
		(void) mirror_load_group(&(MirrorLoader) {store, &map, load_rows},
								 group);
	}
	return map;
}

/* Returns NO_NODE if the row is not in this bucket.  It takes no branch. */
static inline NodeId
look_in_bucket(pg_atomic_uint64 *bucket, uint64 key)
{
	uint64 least = NODE_MASK + 1;

#pragma GCC unroll 8
	for (int i = 0; i < BUCKET; i++)
	{
		uint64 rest = pg_atomic_read_u64(&bucket[i]) ^ key << NODE_BITS;

		least = Min(least, rest);
	}
	return (NodeId) (least & NODE_MASK) - 1;
}

/* Up to STRETCH rows.  Most are in their own bucket. */
static bool
find_stretch(const RowMap *map, const ItemPointerData *rows, int count,
			 NodeId *ids)
{
	NodeId limit = map->store->node_limit;
	uint64 keys[STRETCH];
	uint32 homes[STRETCH];
	uint64 strays = 0;
	bool complete = true;

	for (int i = 0; i < count; i++)
	{
		keys[i] = key_of(&rows[i]);
		homes[i] = home_of(map, keys[i]);
		__builtin_prefetch(&map->slots[homes[i]]);
	}
	for (int i = 0; i < count; i++)
	{
		ids[i] = look_in_bucket(&map->slots[homes[i]], keys[i]);
		strays |= (uint64) (ids[i] >= limit) << i;
	}
	for (uint64 rest = strays; rest != 0; rest &= rest - 1)
		__builtin_prefetch(&map->slots[homes[__builtin_ctzll(rest)] + BUCKET]);
	for (; strays != 0; strays &= strays - 1)
	{
		int i = __builtin_ctzll(strays);
		uint64 entry;
		NodeId id;

		(void) probe(map, keys[i], homes[i], &entry);
		id = (NodeId) (entry & NODE_MASK) - 1;
		ids[i] = id < limit ? id : NO_NODE;
		complete &= id < limit;
	}
	return complete;
}

/*
 * Gives NO_NODE for a row that it lacks, or whose node the store predates, and
 * returns whether there was no such row.
 */
bool
row_map_find(const RowMap *map, const ItemPointerData *rows, int count,
			 NodeId *ids)
{
	bool complete = true;

	for (int first = 0; first < count; first += STRETCH)
		complete &= find_stretch(map, rows + first,
								 Min(count - first, STRETCH), ids + first);
	return complete;
}
