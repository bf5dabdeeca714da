/*
 * beam.c
 *	  The list of a best-first search that can be resumed with a longer list.
 *
 * Few candidates are ever expanded, and sorting the others into a heap would
 * cost a mispredicted branch each.  So those that are offered together stay
 * together, unsorted, and only the best of such a bunch enters the heap.
 */
#include "graph/beam.h"
#include "graph/neighbors.h"

/* beam_peek() looks this far into the heap. */
#define PEEK_DEPTH 63

/* The keys from which a cutoff is estimated. */
#define SAMPLE_KEYS 63

/* Ends a bunch, and replaces a candidate that has been taken. */
#define GAP UINT64_MAX

static void
reserve(Keys *array, const Allocator *allocator, uint32_t more)
{
	uint64_t *old = array->keys;

	if (array->count + more <= array->capacity)
		return;
	array->capacity = 2 * array->count + 4 * more + 128;
	array->keys = allocator->allocate(allocator->context,
									  array->capacity * sizeof(uint64_t));
	if (old != NULL)
	{
		memcpy(array->keys, old, array->count * sizeof(uint64_t));
		allocator->release(old);
	}
}

static inline void
heap_raise(Keys *heap, uint32_t place, uint64_t key)
{
	for (; place > 0 && heap->keys[(place - 1) / 2] > key;
		 place = (place - 1) / 2)
		heap->keys[place] = heap->keys[(place - 1) / 2];
	heap->keys[place] = key;
}

static void
heap_push(Keys *heap, const Allocator *allocator, uint64_t key)
{
	reserve(heap, allocator, 1);
	heap_raise(heap, heap->count++, key);
}

/* Sinks the hole to a leaf first, which takes no unpredictable branch. */
static uint64_t
heap_pop(Keys *heap)
{
	uint64_t *keys = heap->keys;
	uint64_t least = keys[0];
	uint32_t last = --heap->count;
	uint32_t place = 0;

	for (uint32_t child = 1; child < last; child = 2 * place + 1)
	{
		child += keys[child + 1] < keys[child];
		keys[place] = keys[child];
		place = child;
	}
	heap_raise(heap, place, keys[last]);
	return least;
}

/* Nodes are numbered below "limit". */
Beam
beam_make(Allocator allocator, NodeId limit, uint32_t max_candidates)
{
	return (Beam) {.seen = node_set_make(allocator, limit, 8192),
				   .max_candidates = max_candidates};
}

/* Moves the best to the front of the bunch at "place", which may be empty. */
static void
choose_leader(Beam *beam, uint32_t place)
{
	uint64_t *keys = beam->candidates.keys;
	uint64_t least = keys[place];
	uint32_t best = place;

	if (least == GAP)
		return;
	for (uint32_t i = place + 1; keys[i] != GAP; i++)
	{
		best = keys[i] < least ? i : best;
		least = keys[i] < least ? keys[i] : least;
	}
	keys[best] = keys[place];
	keys[place] = least;
	heap_push(&beam->leaders, &beam->seen.allocator,
			  least >> 32 << 32 | place);
}

/* Keeps the candidates up to "cutoff", and one gap after each bunch. */
static void
regroup(Beam *beam, uint64_t cutoff)
{
	uint64_t *keys = beam->candidates.keys;
	uint32_t start = 0;
	uint32_t kept = 0;

	beam->leaders.count = 0;
	for (uint32_t i = 0; i < beam->candidates.count; i++)
	{
		if (keys[i] != GAP && keys[i] > cutoff)
			node_set_remove(&beam->seen, (NodeId) keys[i]);
		else if (keys[i] != GAP)
			keys[kept++] = keys[i];
		else if (kept > start)
		{
			keys[kept++] = GAP;
			choose_leader(beam, start);
			start = kept;
		}
	}
	beam->candidates.count = kept;
}

/* Keeps the best third of the room.  What it forgets may be found again. */
static void
shed_candidates(Beam *beam)
{
	const Keys *candidates = &beam->candidates;
	uint64_t sample[SAMPLE_KEYS];

	for (int i = 0; i < SAMPLE_KEYS; i++)
		sample[i] =
			candidates->keys[(uint64_t) candidates->count * i / SAMPLE_KEYS];
	keys_sort(sample, SAMPLE_KEYS);
	regroup(beam, sample[SAMPLE_KEYS / 3]);
}

void
beam_offer(Beam *beam, const NodeId *ids, const float *distances, int count)
{
	Keys *candidates = &beam->candidates;
	uint64_t *bunch;

	if (candidates->count > beam->max_candidates)
		shed_candidates(beam);
	reserve(candidates, &beam->seen.allocator, count + 1);
	bunch = candidates->keys + candidates->count;
	for (int i = 0; i < count; i++)
		bunch[i] = neighbor_key((Neighbor) {distances[i], ids[i]});
	bunch[count] = GAP;
	choose_leader(beam, candidates->count);
	candidates->count += count + (count > 0);
}

/* Are "list_size" expanded nodes ahead of every candidate? */
bool
beam_is_settled(Beam *beam, uint32_t list_size)
{
	const Allocator *allocator = &beam->seen.allocator;

	while (beam->listed.count < list_size && beam->beyond.count > 0)
		heap_push(&beam->listed, allocator, ~heap_pop(&beam->beyond));
	while (beam->listed.count > list_size)
		heap_push(&beam->beyond, allocator, ~heap_pop(&beam->listed));
	return beam->leaders.count == 0 ||
		   (beam->listed.count == list_size &&
			~beam->listed.keys[0] >> 32 <= beam->leaders.keys[0] >> 32);
}

/* Takes the best candidate, of which there must be one. */
Neighbor
beam_take(Beam *beam)
{
	uint32_t place = (uint32_t) heap_pop(&beam->leaders);
	Neighbor best = neighbor_of_key(beam->candidates.keys[place]);

	beam->candidates.keys[place] = GAP;
	choose_leader(beam, place + 1);
	return best;
}

/* Forgets every candidate.  They may be offered again. */
void
beam_clear(Beam *beam)
{
	regroup(beam, 0);
}

/* Gives the node last taken a place in the list.  Skip nodes without a row. */
void
beam_count(Beam *beam, Neighbor expanded)
{
	heap_push(&beam->listed, &beam->seen.allocator, ~neighbor_key(expanded));
}

/* Gives the candidates new distances, and starts the list afresh. */
void
beam_rescore(Beam *beam, float (*score)(void *arg, NodeId id), void *arg)
{
	uint64_t *keys = beam->candidates.keys;

	for (uint32_t i = 0; i < beam->candidates.count; i++)
	{
		NodeId id = (NodeId) keys[i];

		if (keys[i] != GAP)
			keys[i] = neighbor_key((Neighbor) {score(arg, id), id});
	}
	regroup(beam, GAP);
	beam->listed.count = beam->beyond.count = 0;
}

/* Names up to "count" of the best candidates in order, missing few. */
int
beam_peek(const Beam *beam, NodeId *ids, int count)
{
	uint64_t best[PEEK_DEPTH + 1];
	int found = 0;

	if (count > PEEK_DEPTH)
		count = PEEK_DEPTH;
	for (uint32_t i = 0; i < beam->leaders.count && i < PEEK_DEPTH; i++)
	{
		const uint64_t *bunch =
			beam->candidates.keys + (uint32_t) beam->leaders.keys[i];

		if (found > 0 && found == count && *bunch > best[found - 1])
			continue;
		for (; *bunch != GAP; bunch++)
		{
			int place = found;

			for (; place > 0 && best[place - 1] > *bunch; place--)
				best[place] = best[place - 1];
			best[place] = *bunch;
			found += found < count;
		}
	}
	for (int i = 0; i < found; i++)
		ids[i] = (NodeId) best[i];
	return found;
}
