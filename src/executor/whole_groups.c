/*
 * whole_groups.c
 *	  Giving all rows of the best groups, for their other aggregates.
 *
 * Rounds choose the groups, and one more run of the input gives their rows.
 * The server then sorts each group by its true best row, which the search may
 * have missed.  If that row belongs to an earlier tier, the group would move
 * the pages between.  So such a group is late, and is left out.
 */
#include "postgres.h"

#include <math.h>

#include "executor/executor.h"
#include "miscadmin.h"

#include "executor/demand.h"
#include "executor/whole_groups.h"

/* Of the tiers.  Each takes a run, which may have to read the whole table. */
#define LISTED_GROWTH 3
#define SCANNED_GROWTH 16

/* Starts an input that gives at least all rows of the groups so far. */
static void
start_reading(TopN *top)
{
	Progress *progress = &top->progress;
	Datum values = (Datum) 0;

	if (progress->groups != NULL && progress->group_values != NULL)
		values = makeMdArrayResult(progress->group_values, 1,
								   &progress->group_values->nelems,
								   (int[]) {1}, top->context, false);
	begin_round(top, 0, ALL_ROWS);
	top->cutoff.whole = true;
	top->cutoff.groups = values;
	progress->whole = top->search.node != NULL &&
							  (top->fallback.node == NULL ||
							   (top->plan.lists_groups && values != (Datum) 0))
						  ? &top->search
						  : &top->fallback;
	start_input(progress->whole);
}

static bool
read_row(TopN *top)
{
	TupleTableSlot *row = ExecProcNode(top->progress.whole->node);

	if (TupIsNull(row))
		return false;
	sort_keys_load(top->keys, row);
	return true;
}

/* The current row's, or NULL if that is not one of the chosen. */
static KeyEntry *
find_group(TopN *top)
{
	return keymap_lookup(top->progress.groups, sort_keys_group(top->keys));
}

/* Ends the round, and returns how many of its groups are late. */
static uint64
judge_new_groups(TopN *top)
{
	Progress *progress = &top->progress;
	uint64 late = 0;

	if (progress->groups == NULL)
		return 0;
	if (progress->floor > -INFINITY)
		for (start_reading(top); read_row(top);)
		{
			KeyEntry *group = find_group(top);
			double rank;

			if (group == NULL || group->counts[0] != GROUP_NEW)
				continue;

			/* An aggregate may pass over a NULL. */
			rank = sort_keys_measure(top->keys);
			if (rank <= progress->floor && rank > -RANK_NAN)
			{
				group->counts[0] = GROUP_LATE;
				late++;
			}
		}
	for (uint64 i = 0; i < progress->groups->size; i++)
		if (progress->groups->data[i].counts[0] == GROUP_NEW)
			progress->groups->data[i].counts[0] = GROUP_ON_TIME;
	return late;
}

/* Returns false if too few groups are on time, so that all are needed. */
static bool
choose_groups(TopN *top)
{
	Progress *progress = &top->progress;

	while (top->leaders != NULL)
	{
		bool is_complete = round_is_complete(top);
		uint64 start = top->cutoff.settled;
		uint64 end = progress->settled;
		uint64 found = end - leaders_lacking(top->leaders);
		double rank = top->cutoff.rank;
		uint64 late;

		while (next_of_round(top))
			CHECK_FOR_INTERRUPTS();
		late = judge_new_groups(top);
		progress->settled = found - Min(late, found - start);
		if (is_complete || progress->settled >= progress->announced)
			return progress->settled >= progress->announced;
		progress->floor = rank;
		run_round(top, end * (top->plan.lists_groups &&
									  progress->group_values != NULL
								  ? LISTED_GROWTH
								  : SCANNED_GROWTH));
	}
	return false;
}

/* Call it after the first round, unless that is complete. */
void
whole_groups_start(TopN *top)
{
	if (!choose_groups(top))
		top->progress.groups = NULL;
	start_reading(top);
}

/* Leaves the next row in the node's scan slot. */
bool
whole_groups_next_row(TopN *top)
{
	while (read_row(top))
	{
		KeyEntry *group = top->progress.groups ? find_group(top) : NULL;

		if (top->progress.groups == NULL ||
			(group != NULL && group->counts[0] != GROUP_LATE))
		{
			(void) sort_keys_measure(top->keys);
			return true;
		}
	}
	return false;
}
