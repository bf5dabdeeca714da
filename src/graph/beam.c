/*
 * beam.c
 *	  The list of a best-first search that can be resumed with a longer list.
 */
#include "graph/beam.h"
#include "graph/neighbors.h"

/* beam_peek() looks this far into the heap. */
#define PEEK_DEPTH 63

/* The keys from which a median is estimated. */
#define SAMPLE_KEYS 63

static void
heap_reserve(KeyHeap *heap, const Allocator *allocator, uint32_t more)
{
	uint64_t *old = heap->keys;

	if (heap->count + more <= heap->capacity)
		return;
	heap->capacity = 2 * heap->count + 4 * more + 128;
	heap->keys = allocator->allocate(allocator->context,
									 heap->capacity * sizeof(uint64_t));
	if (old != NULL)
	{
		memcpy(heap->keys, old, heap->count * sizeof(uint64_t));
		allocator->release(old);
	}
}

static inline void
heap_raise(KeyHeap *heap, uint32_t place, uint64_t key)
{
	for (; place > 0 && heap->keys[(place - 1) / 2] > key;
		 place = (place - 1) / 2)
		heap->keys[place] = heap->keys[(place - 1) / 2];
	heap->keys[place] = key;
}

static void
heap_push(KeyHeap *heap, const Allocator *allocator, uint64_t key)
{
	heap_reserve(heap, allocator, 1);
	heap_raise(heap, heap->count++, key);
}

/* Sinks the hole to a leaf first, which takes no unpredictable branch. */
static uint64_t
heap_pop(KeyHeap *heap)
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

/* Forgets about the worse half of the candidates.  They may be found again. */
static void
shed_candidates(Beam *beam)
{
	KeyHeap *heap = &beam->candidates;
	uint64_t sample[SAMPLE_KEYS];
	uint32_t count = heap->count;

	for (int i = 0; i < SAMPLE_KEYS; i++)
		sample[i] = heap->keys[(uint64_t) count * i / SAMPLE_KEYS];
	keys_sort(sample, SAMPLE_KEYS);

	heap->count = 0;
	for (uint32_t i = 0; i < count; i++)
		if (heap->keys[i] <= sample[SAMPLE_KEYS / 2])
			heap_raise(heap, heap->count++, heap->keys[i]);
		else
			node_set_remove(&beam->seen, (NodeId) heap->keys[i]);
}

void
beam_offer(Beam *beam, const NodeId *ids, const float *distances, int count)
{
	KeyHeap *heap = &beam->candidates;

	if (heap->count > beam->max_candidates)
		shed_candidates(beam);
	heap_reserve(heap, &beam->seen.allocator, count);
	for (int i = 0; i < count; i++)
		heap_raise(heap, heap->count++,
				   neighbor_key((Neighbor) {distances[i], ids[i]}));
}

/*
 * Takes the next node to expand; false if the search has ended for this list
 * size, which must not shrink from call to call.
 */
bool
beam_take(Beam *beam, uint32_t list_size, Neighbor *best)
{
	const Allocator *allocator = &beam->seen.allocator;

	while (beam->listed.count < list_size && beam->beyond.count > 0)
		heap_push(&beam->listed, allocator, ~heap_pop(&beam->beyond));
	while (beam->listed.count > list_size)
		heap_push(&beam->beyond, allocator, ~heap_pop(&beam->listed));

	if (beam->candidates.count == 0 ||
		(beam->listed.count == list_size &&
		 ~beam->listed.keys[0] >> 32 <= beam->candidates.keys[0] >> 32))
		return false;
	*best = neighbor_of_key(heap_pop(&beam->candidates));
	return true;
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
	KeyHeap *heap = &beam->candidates;

	for (uint32_t i = 0; i < heap->count; i++)
	{
		NodeId id = (NodeId) heap->keys[i];

		heap_raise(heap, i, neighbor_key((Neighbor) {score(arg, id), id}));
	}
	beam->listed.count = beam->beyond.count = 0;
}

/* Names up to "count" of the best candidates, roughly in order. */
int
beam_peek(const Beam *beam, NodeId *ids, int count)
{
	uint64_t keys[PEEK_DEPTH];
	int depth = beam->candidates.count < PEEK_DEPTH
					? (int) beam->candidates.count
					: PEEK_DEPTH;

	for (int i = 0; i < depth; i++)
		keys[i] = beam->candidates.keys[i];
	keys_sort(keys, depth);
	if (count > depth)
		count = depth;
	for (int i = 0; i < count; i++)
		ids[i] = (NodeId) keys[i];
	return count;
}
