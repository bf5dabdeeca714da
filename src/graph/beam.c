/*
 * beam.c
 *	  The list of a best-first search that can be resumed with a longer list.
 *
 * Few candidates are ever expanded, and sorting the others into a heap would
 * cost a mispredicted branch each.  So those that are offered together stay
 * together, unsorted, and only the best of such a bunch enters the heap.
 */
#include "graph/beam.h"
#include "graph/top_k.h"

/* beam_peek() looks this far into the heap. */
#define PEEK_DEPTH 63

/* The keys from which a cutoff is estimated. */
#define SAMPLE_KEYS 63

/* Returns an array of "count" elements, moved to where there is more room. */
static void *
enlarge(const Beam *beam, void *old, uint32_t count, uint32_t *capacity,
		size_t size)
{
	const Allocator *allocator = &beam->seen.allocator;
	void *array;

	*capacity = 2 * count + 128;
	array = allocator->allocate(allocator->context, *capacity * size);
	if (old != NULL)
	{
		memcpy(array, old, count * size);
		allocator->release(old);
	}
	return array;
}

static inline void
heap_raise(Keys *heap, uint32_t place, uint64_t key)
{
	for (; place > 0 && heap->keys[(place - 1) / 2] > key;
		 place = (place - 1) / 2)
		heap->keys[place] = heap->keys[(place - 1) / 2];
	heap->keys[place] = key;
}

static inline void
heap_push(const Beam *beam, Keys *heap, uint64_t key)
{
	if (heap->count == heap->capacity)
		heap->keys = enlarge(beam, heap->keys, heap->count, &heap->capacity,
							 sizeof(uint64_t));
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
				   .max_bunches = max_candidates / BUNCH};
}

static inline float *
distance_at(const Beam *beam, uint32_t place)
{
	return &beam->bunches[place / BUNCH].distances[place % BUNCH];
}

static inline void
put_candidate(Bunch *bunch, int slot, Neighbor candidate)
{
	bunch->distances[slot] =
		candidate.distance < FLT_MAX ? candidate.distance : FLT_MAX;
	bunch->ids[slot] = candidate.id;
}

/* Enters the best of a bunch, which may be empty, in the heap. */
static void
choose_leader(Beam *beam, uint32_t number)
{
	uint32_t place =
		number * BUNCH +
		kernels.least_score(beam->bunches[number].distances, BUNCH);

	if (*distance_at(beam, place) < INFINITY)
		heap_push(beam, &beam->leaders,
				  neighbor_key((Neighbor) {
					  beam_candidate(beam, place).distance, place}));
}

/* Keeps the candidates whose keys are up to "cutoff", in full bunches. */
static void
regroup(Beam *beam, uint64_t cutoff)
{
	uint32_t kept = 0;

	for (uint32_t place = 0; place < beam->nbunches * BUNCH; place++)
	{
		Neighbor candidate;

		if (*distance_at(beam, place) == INFINITY)
			continue;
		candidate = beam_candidate(beam, place);
		*distance_at(beam, place) = INFINITY;
		if (neighbor_key(candidate) > cutoff)
		{
			node_set_remove(&beam->seen, candidate.id);
			continue;
		}
		put_candidate(&beam->bunches[kept / BUNCH], (int) (kept % BUNCH),
					  candidate);
		kept++;
	}
	beam->nbunches = (kept + BUNCH - 1) / BUNCH;
	beam->leaders.count = 0;
	for (uint32_t number = 0; number < beam->nbunches; number++)
		choose_leader(beam, number);
}

/* Keeps the best third of the room.  What it forgets may be found again. */
static void
shed_candidates(Beam *beam)
{
	uint64_t sample[SAMPLE_KEYS];

	for (int i = 0; i < SAMPLE_KEYS; i++)
	{
		uint32_t place = (uint64_t) beam->nbunches * BUNCH * i / SAMPLE_KEYS;

		sample[i] = *distance_at(beam, place) < INFINITY
						? neighbor_key(beam_candidate(beam, place))
						: UINT64_MAX;
	}
	keys_sort(sample, SAMPLE_KEYS);
	regroup(beam, sample[SAMPLE_KEYS / 3]);
}

/* Up to BUNCH candidates. */
static inline void
add_bunch(Beam *beam, const NodeId *restrict ids,
		  const float *restrict distances, int count)
{
	Bunch *bunch;

	if (beam->nbunches == beam->capacity)
		beam->bunches = enlarge(beam, beam->bunches, beam->nbunches,
								&beam->capacity, sizeof(Bunch));
	bunch = &beam->bunches[beam->nbunches];
	for (int slot = 0; slot < count; slot++)
		put_candidate(bunch, slot, (Neighbor) {distances[slot], ids[slot]});
	for (int slot = count; slot < BUNCH; slot++)
		bunch->distances[slot] = INFINITY;
	choose_leader(beam, beam->nbunches++);
}

void
beam_offer(Beam *beam, const NodeId *ids, const float *distances, int count)
{
	if (beam->nbunches > beam->max_bunches)
		shed_candidates(beam);
	for (; count >= BUNCH; count -= BUNCH, ids += BUNCH, distances += BUNCH)
		add_bunch(beam, ids, distances, BUNCH);
	if (count > 0)
		add_bunch(beam, ids, distances, count);
}

/* Are "list_size" expanded nodes ahead of every candidate? */
bool
beam_is_settled(Beam *beam, uint32_t list_size)
{
	while (beam->listed.count < list_size && beam->beyond.count > 0)
		heap_push(beam, &beam->listed, ~heap_pop(&beam->beyond));
	while (beam->listed.count > list_size)
		heap_push(beam, &beam->beyond, ~heap_pop(&beam->listed));
	return beam->leaders.count == 0 ||
		   (beam->listed.count == list_size &&
			~beam->listed.keys[0] >> 32 <= beam->leaders.keys[0] >> 32);
}

/* Takes the best candidate, of which there must be one. */
Neighbor
beam_take(Beam *beam)
{
	uint32_t place = (uint32_t) heap_pop(&beam->leaders);
	Neighbor best = beam_candidate(beam, place);

	*distance_at(beam, place) = INFINITY;
	choose_leader(beam, place / BUNCH);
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
	heap_push(beam, &beam->listed, ~neighbor_key(expanded));
}

/* Gives the candidates new distances, and starts the list afresh. */
void
beam_rescore(Beam *beam, float (*score)(void *arg, NodeId id), void *arg)
{
	for (uint32_t number = 0; number < beam->nbunches; number++)
	{
		Bunch *bunch = &beam->bunches[number];

		for (int slot = 0; slot < BUNCH; slot++)
			if (bunch->distances[slot] < INFINITY)
				put_candidate(bunch, slot,
							  (Neighbor) {score(arg, bunch->ids[slot]),
										  bunch->ids[slot]});
	}
	regroup(beam, UINT64_MAX);
	beam->listed.count = beam->beyond.count = 0;
}

/* Names up to "count" of the best candidates in order, missing few. */
int
beam_peek(const Beam *beam, NodeId *ids, int count)
{
	uint64_t best[PEEK_DEPTH] = {0};

	if (count > PEEK_DEPTH)
		count = PEEK_DEPTH;
	if (count == 0)
		return 0;
	top_k_reset(best, count);
	for (uint32_t i = 0; i < beam->leaders.count && i < PEEK_DEPTH; i++)
	{
		uint64_t leader = beam->leaders.keys[i];
		const Bunch *bunch = &beam->bunches[(uint32_t) leader / BUNCH];

		if (neighbor_of_key(leader).distance > top_k_reach(best))
			continue;
		for (int slot = 0; slot < BUNCH; slot++)
			if (bunch->distances[slot] < INFINITY)
				(void) top_k_offer(
					best, count,
					(Neighbor) {bunch->distances[slot], bunch->ids[slot]});
	}
	return top_k_finish(best, count, ids);
}
