/*
 * node_set.c
 *	  A set of numbers below a limit: a hash table until a bitmap is smaller.
 */
#include <string.h>

#include "graph/node_set.h"

/* "expected" members fit without growing. */
NodeSet
node_set_make(Allocator allocator, NodeId limit, uint32_t expected)
{
	NodeSet set = {.allocator = allocator, .limit = limit};
	size_t bitmap_words = limit / 32 + 1;
	size_t words = 16;

	while (words < 2 * (size_t) expected)
		words *= 2;
	if (words < bitmap_words)
		set.mask = words - 1;
	else
		words = bitmap_words;
	set.words =
		allocator.allocate(allocator.context, words * sizeof(uint32_t));
	memset(set.words, 0, words * sizeof(uint32_t));
	return set;
}

static uint32_t
home_of(const NodeSet *set, uint32_t word)
{
	return (word * UINT64_C(0x9E3779B97F4A7C15)) >> 32 & set->mask;
}

/*
 * The place that holds "id", or the empty one where it would go.  Which of the
 * two it will be is unpredictable, so one product tests for both.
 */
static inline uint32_t
place_of(const NodeSet *set, NodeId id)
{
	uint32_t place = home_of(set, id + 1);

	while ((uint64_t) set->words[place] * (set->words[place] ^ (id + 1)) != 0)
		place = (place + 1) & set->mask;
	return place;
}

/* The table has room for all.  Only a collision takes a branch. */
static int
add_hashed(const NodeSet *set, const NodeId *ids, int count, NodeId *added)
{
	NodeSet table = *set; /* which no store can alias */
	const NodeId *first = added;

	for (int i = 0; i < count; i++)
	{
		NodeId id = ids[i];
		uint32_t place;

		if (id >= table.limit)
			continue;
		place = place_of(&table, id);
		*added = id;
		added += table.words[place] == 0;
		table.words[place] = id + 1;
	}
	return (int) (added - first);
}

/* It takes no unpredictable branch. */
static int
add_bits(uint32_t *words, NodeId limit, const NodeId *ids, int count,
		 NodeId *added)
{
	const NodeId *first = added;

	for (int i = 0; i < count; i++)
	{
		NodeId id = ids[i];
		uint32_t bit = 1U << (id % 32);
		uint32_t word;

		if (id >= limit)
			continue;
		word = words[id / 32];
		words[id / 32] = word | bit;
		*added = id;
		added += (word & bit) == 0;
	}
	return (int) (added - first);
}

static int
add_without_growing(NodeSet *set, const NodeId *ids, int count, NodeId *added)
{
	int found = set->mask != 0
					? add_hashed(set, ids, count, added)
					: add_bits(set->words, set->limit, ids, count, added);

	set->count += found;
	return found;
}

/* The members are first moved to the front of the old table. */
static void
grow(NodeSet *set)
{
	NodeSet old = *set;
	int count = 0;

	for (uint32_t place = 0; place <= old.mask; place++)
	{
		uint32_t word = old.words[place];

		old.words[count] = word - 1;
		count += word != 0;
	}
	*set = node_set_make(old.allocator, old.limit, 2 * (old.mask + 1));
	(void) add_without_growing(set, old.words, count, old.words);
	old.allocator.release(old.words);
}

/* Returns whether "id", which is below the limit, is new. */
bool
node_set_add(NodeSet *set, NodeId id)
{
	NodeId added;

	return node_set_add_all(set, &id, 1, &added) == 1;
}

/*
 * Adds those of "ids" that are below the limit.  Lists the new ones in
 * "added", which has room for "count", and returns how many.
 */
int
node_set_add_all(NodeSet *set, const NodeId *ids, int count, NodeId *added)
{
	while (set->mask != 0 && set->count + count > set->mask / 2 + 1)
		grow(set);
	return add_without_growing(set, ids, count, added);
}

bool
node_set_contains(const NodeSet *set, NodeId id)
{
	if (id >= set->limit)
		return false;
	if (set->mask != 0)
		return set->words[place_of(set, id)] != 0;
	return set->words[id / 32] >> (id % 32) & 1;
}

/* "id" must be a member. */
void
node_set_remove(NodeSet *set, NodeId id)
{
	uint32_t place;

	set->count--;
	if (set->mask == 0)
	{
		set->words[id / 32] &= ~(1U << (id % 32));
		return;
	}

	/* Whatever probed past the emptied place must be placed again. */
	place = place_of(set, id);
	set->words[place] = 0;
	while (set->words[place = (place + 1) & set->mask] != 0)
	{
		uint32_t word = set->words[place];

		set->words[place] = 0;
		set->words[place_of(set, word - 1)] = word;
	}
}
