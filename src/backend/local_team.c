/*
 * local_team.c
 *	  A team that is just this backend.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "backend/local_team.h"

static void
poll_interrupts(Team *team)
{
	CHECK_FOR_INTERRUPTS();
}

static void
report_exhausted(Team *team, size_t wanted)
{
	elog(ERROR, "ooddiskann planned for %zu bytes but needs %zu",
		 team->capacity, wanted);
}

/* A team of one that can be cancelled. */
Team
backend_team(void *memory, Size capacity)
{
	Team team = team_of_one(memory, capacity);

	team.poll = poll_interrupts;
	team.exhausted = report_exhausted;
	return team;
}

/* Likewise, with memory from the current context. */
Team
local_team(Size capacity)
{
	char *memory = MemoryContextAllocHuge(CurrentMemoryContext,
										  capacity + PG_CACHE_LINE_SIZE);

	return backend_team(memory + (-(uintptr_t) memory % PG_CACHE_LINE_SIZE),
						capacity);
}

static void (*pause_hook)(void);

static void
poll_and_pause(Team *team)
{
	CHECK_FOR_INTERRUPTS();
	pause_hook();
}

/* Likewise; if "pause" is not NULL, it is called at every chance to cancel. */
Team
pausing_team(Size capacity, void (*pause)(void))
{
	Team team = local_team(capacity);

	if (pause != NULL)
	{
		pause_hook = pause;
		team.poll = poll_and_pause;
	}
	return team;
}
