/*
 * test_team.c
 *	  A team's allocation and loops, with threads for its members.
 */
#include <setjmp.h>
#include <string.h>

#include "check.h"
#include "team/random.h"
#include "team/team.h"
#include "threads.h"

#define MEMBERS 3
#define ITEMS 500
#define LOOPS 60

static _Alignas(64) char memory[4096];
static _Atomic int visits[LOOPS][ITEMS];
static _Atomic int faults;
static jmp_buf escape;
static size_t refused;
static int polls;
static int reports;

static void
count_poll(Team *team)
{
	(void) team;
	polls++;
}

static void
count_report(Team *team, uint64_t done, uint64_t total)
{
	(void) team;
	reports += done == 1 && total == 2;
}

static void
refuse(Team *team, size_t wanted)
{
	(void) team;
	refused = wanted;
	longjmp(escape, 1);
}

/* Loops of many shapes back to back, some of them empty. */
static void
run_loops(Team *team, void *unused)
{
	for (size_t loop = 0; loop < LOOPS; loop++)
	{
		size_t count = loop % 5 == 0 ? 0 : random_at(1, loop) % ITEMS;
		size_t grain = 1 + loop % 17;

		team_foreach (team, range, count, grain)
		{
			faults +=
				range.begin % grain != 0 || range.end - range.begin > grain;
			for (size_t i = range.begin; i < range.end; i++)
				visits[loop][i]++;
		}
		for (size_t i = 0; i < ITEMS; i++)
			faults += visits[loop][i] != (i < count);
	}
}

static void
check_loops(int size)
{

	memset(visits, 0, sizeof(visits));
	faults = 0;
	threads_run(size, NULL, 0, run_loops, NULL);
	check(faults == 0, "a team of %d has run each item once when a loop ends",
		  size);
}

static void
check_allocation(void)
{
	Team measure = team_measuring(2);
	Team second = {
		.rank = 1, .size = 2, .memory = memory, .capacity = sizeof(memory)};

	check(team_alloc(&second, 3, 1) == memory &&
			  team_alloc(&second, 65, 1) == memory + 64,
		  "shared arrays start on cache lines");
	check(team_alloc_own(&second, 10, 1) == memory + 256 && second.used == 320,
		  "each member has its own lines");

	team_alloc(&measure, 3, 1);
	team_alloc(&measure, 65, 1);
	check(team_alloc_own(&measure, 10, 1) == NULL &&
			  measure.peak == second.peak,
		  "a measuring team finds the same peak");
	measure.used = 0;
	team_alloc(&measure, 1, 1);
	check(measure.used == 64 && measure.peak == 320, "freeing keeps the peak");
}

static void
check_callbacks(void)
{
	static Team team;

	team = team_of_one(memory, 128);
	team.poll = count_poll;
	team.advance = count_report;
	team.exhausted = refuse;

	team_foreach (&team, range, 10, 2)
		team_advance(&team, 1, 2);
	check(polls >= 5 && reports == 5, "a loop polls before each range");

	if (setjmp(escape) == 0)
	{
		team_alloc(&team, 128, 1);
		team_alloc(&team, 1, 1);
	}
	check(refused == 192, "memory fills exactly, and then is refused");

	team.rank = 1;
	team_advance(&team, 1, 2);
	check(reports == 5, "only the leader reports progress");
}

static void
check_permutation(void)
{
	uint32_t order[ITEMS];
	bool seen[ITEMS] = {false};
	int distinct = 0;
	int fixed = 0;

	random_permutation(order, ITEMS, 7);
	for (uint32_t i = 0; i < ITEMS; i++)
	{
		distinct += !seen[order[i]];
		seen[order[i]] = true;
		fixed += order[i] == i;
	}
	check(distinct == ITEMS && fixed < 10,
		  "a permutation shuffles every item");
}

int
main(void)
{
	check_allocation();
	check_callbacks();
	for (int size = 1; size <= MEMBERS; size++)
		check_loops(size);
	check_permutation();
	return check_done();
}
