/*
 * choice.h
 *	  Which way a filtered scan should take, given what it has spent and found.
 */
#ifndef CHOICE_H
#define CHOICE_H

#include "executor/nearest.h"

/* In the order in which a scan may use them. */
typedef enum Source
{
	SOURCE_LISTS, /* rows without a distance that may be wanted first */
	SOURCE_GRAPH,
	SOURCE_BITMAP,
	SOURCE_TABLE,
	SOURCE_NONE
} Source;

/* After more of a bitmap's rows than this, no other source follows. */
#define BITMAP_TRIAL 128

/* All that a choice depends on, in one pass of a scan. */
typedef struct Situation
{
	const ScanPlan *plan;
	const Cutoff *cutoff;
	int dims;
	double rows;		/* with a node */
	double listed_rows; /* without */
	double pages;		/* of the table */
	double memory;		/* bytes */
	bool has_bitmap;
	double farthest; /* no row at a greater distance passes the filter */
	double nearest;	 /* nor at a lesser one */

	/* The list that an index scan would take for so many rows. */
	uint32 (*list_size_at)(const void *walk, uint32 rank);
	const void *walk;

	/* See choose_other_way(). */
	Source other_way; /* SOURCE_NONE for the fallback plan */
	double other_price;

	double spent;
	uint64 listed;
	uint64 tried;
	uint64 too_near; /* rows below a threshold, or of an earlier tier */
	uint32 list_size;
	uint32 halfway_rank; /* at which half of the wanted rows were found */
	bool bitmap_begun;
	uint64 bitmap_rows; /* that have been read */
	uint64 bitmap_tries;
} Situation;

/* What a walk has to show once every row of its list has been tried. */
typedef struct WalkReport
{
	double within; /* vertices, of scan_reach() */
	bool exhausted;
	bool lost_duplicates;
} WalkReport;

typedef enum Verdict
{
	WALK_IS_DONE,
	WALK_GOES_ON,
	WALK_GIVES_UP
} Verdict;

/* No row at a greater distance is wanted. */
static inline double
scan_reach(const Situation *now)
{
	return Min(now->cutoff->reach, now->farthest);
}

static inline bool
has_threshold(const Situation *now)
{
	return now->farthest < RANK_INFINITY;
}

/* Of trying one, joins included. */
static inline double
price_of_row(const Situation *now)
{
	return PRICE_FETCH + now->plan->filter_price +
		   now->cutoff->plan->join_price;
}

extern void choose_other_way(Situation *now);
extern double first_rank(const Situation *now);
extern double list_size_for(const Situation *now, double rank);
extern bool graph_is_worth_trying(const Situation *now, double *bitmap_rows);
extern Verdict review_walk(const Situation *now, WalkReport report,
						   double *list_size);
extern bool walk_has_overrun(const Situation *now);
extern bool has_tried_too_many(const Situation *now);
extern Source review_bitmap(const Situation *now);
extern bool joins_have_overrun(const Situation *now);

#endif /* CHOICE_H */
