/*
 * rounds.h
 *	  Running a top-N node's input, and keeping the best of its rows.
 */
#ifndef ROUNDS_H
#define ROUNDS_H

#include "utils/array.h"

#include "executor/key_map.h"
#include "executor/leaders.h"
#include "executor/sort_keys.h"

typedef struct Input
{
	PlanState *node;
	bool started; /* since its last rescan */
	uint64 runs;  /* to the end, for EXPLAIN */
} Input;

/* KeyEntry.counts[0] of a group; see whole_groups.c. */
enum
{
	GROUP_NEW,
	GROUP_ON_TIME,
	GROUP_LATE
};

/* What has been done since the last rescan. */
typedef struct Progress
{
	bool started;
	uint64 page_size;
	uint64 first_page; /* where it starts, so that no page spans two tiers */
	uint64 announced;  /* LIMIT and OFFSET; a cursor or a lock may want more */
	uint64 settled;	   /* the end of the current tier */
	double floor;	   /* the rank of the last row of the earlier ones */
	keymap_hash *returned;
	SearchCounts counts;

	keymap_hash *groups; /* those that have been settled; NULL for all */
	ArrayBuildState *group_values; /* NULL if one of them is NULL */
	Input *whole;				   /* gives all their rows, when it is set */
} Progress;

typedef struct TopN
{
	CustomScanState node;
	TopNPlan plan;
	Input search;
	Input fallback;
	Relation index; /* open if the fallback's rows can be ranked by code */
	List *limits;
	SortKeys *keys;
	TupleTableSlot *sorted;
	SearchCounts counts; /* of its estimates */
	MemoryContext context;
	Progress progress;

	/* One round. */
	MemoryContext round_context;
	Cutoff cutoff;
	Leaders *leaders; /* NULL if all rows are wanted */
	Tuplesortstate *sort;
	uint64 readable;
	bool met_null; /* or NaN, as the key of an aggregate that sorts it first */
} TopN;

extern void run_first_round(TopN *top);
extern bool next_of_tiers(TopN *top);
extern void end_round(TopN *top);

/* The steps of next_of_tiers(), for whole_groups.c. */
extern void begin_round(TopN *top, uint64 start, uint64 end);
extern void start_input(Input *input);
extern void run_round(TopN *top, uint64 end);
extern bool next_of_round(TopN *top);

/* Has the round left out no row at all? */
static inline bool
round_is_complete(const TopN *top)
{
	return !cutoff_is_full(&top->cutoff);
}

#endif /* ROUNDS_H */
