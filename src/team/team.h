/*
 * team.h
 *	  A group of processes that run one function in step over shared memory.
 *
 * Every member makes the same calls in the same order.  Allocations then fall
 * at the same offsets in every member, though the memory is mapped at
 * different addresses, so shared memory must hold no pointers.  A team of one
 * works on private memory and needs no server.
 *
 * A result must not depend on the team's size, nor on which member ran which
 * part of a loop.
 */
#ifndef TEAM_H
#define TEAM_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The words that members share.  Start them at zero. */
typedef struct TeamCounters
{
	_Atomic uint64_t claimed[2]; /* successive loops use these in turn */
} TeamCounters;

typedef struct Team Team;

struct Team
{
	int rank; /* 0 for the leader */
	int size;
	char *memory; /* NULL in a team that only measures */
	size_t capacity;
	size_t used; /* restore an earlier value to free, after a barrier */
	size_t peak;
	TeamCounters *counters; /* NULL in a team of one */
	unsigned loops;

	/* Each of these may be NULL, and may leave by longjmp. */
	void (*wait)(Team *team); /* returns when all members have called it */
	void (*poll)(Team *team); /* a chance to cancel */
	void (*advance)(Team *team, uint64_t done, uint64_t total); /* progress */
	void (*exhausted)(Team *team, size_t wanted); /* must not return */
};

/* The part [begin, end) of a loop that one member is to run next. */
typedef struct TeamRange
{
	size_t begin;
	size_t end;
} TeamRange;

/*
 * Shares out [0, count) in ranges of "grain" that start at its multiples.
 * The loop polls before each range and ends in a barrier.  Do not break out
 * of it or nest it.
 */
#define team_foreach(team, range, count, grain)                               \
	for (TeamRange range = {0, 0}; team_claim(team, &(range), count, grain);)

extern Team team_of_one(void *memory, size_t capacity);
extern Team team_measuring(int size);
extern void *team_alloc(Team *team, size_t count, size_t size);
extern void *team_alloc_own(Team *team, size_t count, size_t size);
extern bool team_claim(Team *team, TeamRange *range, size_t count,
					   size_t grain);
extern void team_barrier(Team *team);
extern void team_poll(Team *team);
extern void team_advance(Team *team, uint64_t done, uint64_t total);

#endif /* TEAM_H */
