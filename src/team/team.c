/*
 * team.c
 *	  Shared allocation and loops for a team.
 */
#include <stdlib.h>

#include "team/team.h"

#define CACHE_LINE 64

static size_t
whole_lines(size_t bytes)
{
	return (bytes + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
}

Team
team_of_one(void *memory, size_t capacity)
{
	return (Team) {.size = 1, .memory = memory, .capacity = capacity};
}

/*
 * A team whose allocations return NULL and only raise "peak".  Running a
 * module's allocation code on it tells what the module will need.
 */
Team
team_measuring(int size)
{
	return (Team) {.size = size, .capacity = SIZE_MAX};
}

/* An array that all members share.  It is not zeroed. */
void *
team_alloc(Team *team, size_t count, size_t size)
{
	size_t bytes = whole_lines(count * size);
	size_t offset = team->used;

	if (bytes > team->capacity - offset)
	{
		if (team->exhausted != NULL)
			team->exhausted(team, offset + bytes);
		abort();
	}
	team->used += bytes;
	if (team->used > team->peak)
		team->peak = team->used;
	return team->memory == NULL ? NULL : team->memory + offset;
}

/* An array for each member; returns the caller's.  It is not zeroed. */
void *
team_alloc_own(Team *team, size_t count, size_t size)
{
	size_t bytes = whole_lines(count * size);
	char *all = team_alloc(team, team->size, bytes);

	return all == NULL ? NULL : all + bytes * team->rank;
}

/* The step of team_foreach. */
bool
team_claim(Team *team, TeamRange *range, size_t count, size_t grain)
{
	_Atomic uint64_t *claimed = NULL;

	team_poll(team);
	if (team->size == 1)
		range->begin = range->end;
	else
	{
		claimed = &team->counters->claimed[team->loops % 2];
		range->begin = atomic_fetch_add(claimed, grain);
	}
	if (range->begin < count)
	{
		range->end =
			count - range->begin < grain ? count : range->begin + grain;
		return true;
	}

	/* No member uses this counter again until the next loop's barrier. */
	team_barrier(team);
	if (claimed != NULL && team->rank == 0)
		atomic_store(claimed, 0);
	team->loops++;
	return false;
}

/* Waits for all members; what they wrote before is visible after. */
void
team_barrier(Team *team)
{
	if (team->size > 1)
		team->wait(team);
}

/* Call this at least every few tens of milliseconds. */
void
team_poll(Team *team)
{
	if (team->poll != NULL)
		team->poll(team);
}

/* Reports how far the current phase has come.  Only the leader is heard. */
void
team_advance(Team *team, uint64_t done, uint64_t total)
{
	if (team->rank == 0 && team->advance != NULL)
		team->advance(team, done, total);
}
