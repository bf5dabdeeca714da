/*
 * beam.h
 *	  The list of a best-first search that can be resumed with a longer list.
 *
 * The paper's search keeps the L best nodes that it has scored and ends when
 * all are expanded.  This keeps the others too, and ends at the same moment:
 * when L expanded nodes are ahead of the best candidate.
 */
#ifndef BEAM_H
#define BEAM_H

#include <float.h>
#include <math.h>

#include "graph/neighbors.h"
#include "graph/node_set.h"
#include "kernels/kernels.h"

typedef struct Keys
{
	uint64_t *keys;
	uint32_t count;
	uint32_t capacity;
} Keys;

#define BUNCH SCORE_STEP

/* Candidates that were offered together.  An empty place is at infinity. */
typedef struct Bunch
{
	float distances[BUNCH];
	NodeId ids[BUNCH];
} Bunch;

/* The Keys are heaps with the least key first. */
typedef struct Beam
{
	NodeSet seen; /* the caller adds a node here before it offers it */
	Bunch *bunches;
	uint32_t nbunches;
	uint32_t capacity;
	uint32_t max_bunches;
	Keys
		leaders; /* each bunch's best, with its place in place of its number */
	Keys listed; /* the L best expanded nodes, with inverted keys */
	Keys beyond; /* the other expanded nodes */
} Beam;

extern Beam beam_make(Allocator allocator, NodeId limit,
					  uint32_t max_candidates);
extern void beam_offer(Beam *beam, const NodeId *ids, const float *distances,
					   int count);
extern bool beam_is_settled(Beam *beam, uint32_t list_size);
extern Neighbor beam_take(Beam *beam);
extern void beam_clear(Beam *beam);
extern void beam_count(Beam *beam, Neighbor expanded);
extern void beam_rescore(Beam *beam, float (*score)(void *arg, NodeId id),
						 void *arg);
extern int beam_peek(const Beam *beam, NodeId *ids, int count);

/* The candidate at a place.  A bunch holds an infinite distance as FLT_MAX. */
static inline Neighbor
beam_candidate(const Beam *beam, uint32_t place)
{
	const Bunch *bunch = &beam->bunches[place / BUNCH];
	float distance = bunch->distances[place % BUNCH];

	return (Neighbor) {distance < FLT_MAX ? distance : INFINITY,
					   bunch->ids[place % BUNCH]};
}

/* The best candidate; NO_NODE, at infinity, if there is none. */
static inline Neighbor
beam_best(const Beam *beam)
{
	if (beam->leaders.count == 0)
		return (Neighbor) {INFINITY, NO_NODE};
	return beam_candidate(beam, (uint32_t) beam->leaders.keys[0]);
}

#endif /* BEAM_H */
