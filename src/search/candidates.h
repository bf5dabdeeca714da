/*
 * candidates.h
 *	  The queue in which every scan's rows wait, nearest first.
 */
#ifndef CANDIDATES_H
#define CANDIDATES_H

#include "lib/pairingheap.h"

#include "search/bounds.h"
#include "storage/dead_rows.h"

/* A row, and the duplicates that are still to come with it. */
typedef struct Candidate
{
	Bounds bounds;
	float score;		 /* orders those whose bounds say nothing */
	NodeId vertex;		 /* where its chain starts */
	NodeId node;		 /* that has "row" */
	NodeId next;		 /* duplicate */
	bool lost;			 /* VACUUM broke its chain while we followed it */
	ItemPointerData row; /* invalid if only its duplicates can have one */
} Candidate;

typedef struct QueuedCandidate
{
	pairingheap_node link;
	Candidate candidate;
} QueuedCandidate;

/* The memory that one takes in the queue, with the allocator's header. */
#define CANDIDATE_SPACE (sizeof(QueuedCandidate) + 16)

typedef struct Candidates
{
	Store *store;
	Relation heap;
	MemoryContext context;
	DeadRows dead;
	DiskNode *scratch;
	pairingheap queue;
	uint32 count;
	uint32 steps; /* along chains since the last pop, lest one be a circle */
	bool lost;	  /* some candidate is */
} Candidates;

extern Candidates *candidates_create(Store *store, Relation heap);
extern void candidates_push(Candidates *candidates,
							const Candidate *candidate);
extern const Candidate *candidates_peek(const Candidates *candidates);
extern Candidate candidates_pop(Candidates *candidates);
extern void candidates_expect(Candidates *candidates, int count,
							  double cutoff);

extern bool candidate_next_duplicate(Candidates *candidates,
									 Candidate *candidate);
extern void candidate_rewind(Candidates *candidates, Candidate *candidate);
extern void candidate_is_dead(Candidates *candidates,
							  const Candidate *candidate);

#endif /* CANDIDATES_H */
