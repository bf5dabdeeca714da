/*
 * votes.h
 *	  Choosing the edges that many queries want most.
 */
#ifndef VOTES_H
#define VOTES_H

#include "graph/stitch.h"
#include "team/team.h"

/* Larger rounds would choose no better edges. */
#define ROUND_MEMORY ((size_t) 16 * 1024 * 1024)

/* The most slots that StitchTarget.apply gets at once. */
#define APPLY_BATCH MAX_DEGREE

typedef struct Answer Answer;

/* The stitches of one round of queries, in a team's memory. */
typedef struct Votes
{
	int breadth;
	uint32_t queries; /* that a round can take */
	uint32_t size;	  /* of "slots" */
	Answer *answers;

	/* Each node, above its first answer: hashed, and once closed, in order. */
	uint64_t *slots;
} Votes;

/* What a round wants for one node. */
typedef struct WantedEdges
{
	NodeId id;
	int count;
	NodeId to[MAX_DEGREE]; /* the most wanted first */
} WantedEdges;

/* A graph to stitch, wherever it is kept. */
typedef struct StitchTarget
{
	/* Finds up to "breadth" answers of a query, and chooses among them. */
	const Stitch *(*answer)(void *graph, uint32_t query, int breadth);

	/* Gives the nodes in these slots what votes_count() wants for them. */
	void (*apply)(void *graph, const Votes *votes, TeamRange slots);
	void *graph;
} StitchTarget;

extern void stitch_in_rounds(Team *team, const Votes *votes, uint32_t queries,
							 const StitchTarget *target);

extern Votes votes_alloc(Team *team, uint64_t rows, uint32_t queries,
						 size_t memory);
extern void votes_cast(const Votes *votes, uint32_t number,
					   const Stitch *stitch);
extern void votes_close(Team *team, const Votes *votes, uint32_t queries);
extern bool votes_count(const Votes *votes, uint32_t slot, int max_degree,
						WantedEdges *wanted);
extern bool wanted_edges_add(const WantedEdges *wanted, EdgeList edges,
							 int max_degree, bool again);

#endif /* VOTES_H */
