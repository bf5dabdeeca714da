/*
 * election.h
 *	  Choosing the edges that many queries want most.
 */
#ifndef ELECTION_H
#define ELECTION_H

#include "graph/stitch.h"
#include "team/team.h"

/* Larger rounds would elect no better edges. */
#define ELECTION_MEMORY ((size_t) 16 * 1024 * 1024)

typedef struct Answer Answer;

/* The stitches of one round of queries, in a team's memory. */
typedef struct Election
{
	int breadth;
	uint32_t queries; /* that a round can take */
	uint32_t size;	  /* of "slots" */
	Answer *answers;

	/* Each node, above its first answer: hashed, and once closed, in order. */
	uint64_t *slots;
} Election;

/* What a round wants for one node. */
typedef struct Elected
{
	NodeId id;
	int count;
	NodeId to[MAX_DEGREE]; /* the most wanted first */
} Elected;

extern Election election_alloc(Team *team, uint64_t rows, uint32_t queries,
							   size_t memory);
extern void election_cast(const Election *election, uint32_t number,
						  const Stitch *stitch);
extern void election_close(Team *team, const Election *election,
						   uint32_t queries);
extern bool election_count(const Election *election, uint32_t slot,
						   int max_degree, Elected *elected);
extern bool elected_apply(const Elected *elected, EdgeList edges,
						  int max_degree, bool again);

#endif /* ELECTION_H */
