/*
 * test_choice.c
 *	  A filtered scan takes the cheap way, and leaves one that has failed.
 */
#include "postgres.h"

#include "check.h"
#include "executor/choice.h"

#define ROWS 1e6

static ScanPlan plan;
static TopNPlan top;
static Cutoff cutoff;

static uint32
list_size_at(const void *walk, uint32 rank)
{
	return 40 + 2 * rank;
}

/* Ten rows are wanted, of which this share passes. */
static Situation
at_start(double share, bool has_bitmap)
{
	Situation now = {.plan = &plan,
					 .cutoff = &cutoff,
					 .dims = 768,
					 .rows = ROWS,
					 .pages = ROWS / 100,
					 .memory = 4 << 20,
					 .has_bitmap = has_bitmap,
					 .farthest = INFINITY,
					 .nearest = -INFINITY,
					 .list_size_at = list_size_at};

	plan = (ScanPlan) {.share = share, .bitmap_rows = share * ROWS};
	top = (TopNPlan) {.join_share = 1};
	cutoff = (Cutoff) {
		.plan = &top, .wanted = 10, .rank = INFINITY, .reach = INFINITY};
	choose_other_way(&now);
	return now;
}

static void
add_fallback(Situation *now, double price)
{
	top.has_fallback = true;
	top.fallback_price = price;
	choose_other_way(now);
}

static void
test_first_way(void)
{
	Situation now = at_start(0.5, false);
	double wide_price = now.other_price;
	double first;

	check(graph_is_worth_trying(&now, &first) && first == 0 &&
			  now.other_way == SOURCE_TABLE,
		  "a loose filter is tried on the graph");
	now.dims = 64;
	choose_other_way(&now);
	check(now.other_price < wide_price, "narrow vectors are read sooner");
	cutoff.wanted = ROWS / 2;
	check(!graph_is_worth_trying(&now, &first), "half the rows are not");

	now = at_start(1e-4, true);
	check(graph_is_worth_trying(&now, &first) && first >= 2 * plan.bitmap_rows,
		  "a small bitmap is read first, unless it belies its estimate");
	add_fallback(&now, 1);
	check(now.other_way == SOURCE_NONE && !graph_is_worth_trying(&now, &first),
		  "a cheaper fallback runs at once");
	cutoff.whole = true;
	choose_other_way(&now);
	check(now.other_way == SOURCE_BITMAP, "but not for whole groups");
}

static void
test_no_reach(void)
{
	for (int loose = 0; loose <= 1; loose++)
	{
		Situation now = at_start(loose ? 0.8 : 0.01, true);
		double first;

		cutoff.boundless = true;
		choose_other_way(&now);
		check(!graph_is_worth_trying(&now, &first) &&
				  now.other_way == (loose ? SOURCE_TABLE : SOURCE_BITMAP),
			  "a score with no bound reads %s",
			  loose ? "the table" : "a small bitmap");
		now.farthest = 0.3;
		check(graph_is_worth_trying(&now, &first),
			  "unless it has a threshold");
	}
}

/* Walks on while nothing passes, and returns what has been spent in vain. */
static double
walk_in_vain(Situation *now)
{
	double size = list_size_for(now, first_rank(now));
	Verdict verdict = WALK_GOES_ON;

	while (verdict == WALK_GOES_ON && size > now->list_size)
	{
		now->tried = now->list_size = (uint32) ceil(size);
		cutoff.spent = now->spent =
			size * (price_of_node(now->dims) + price_of_row(now));
		verdict = review_walk(now, (WalkReport) {0}, &size);
	}
	return verdict == WALK_GIVES_UP ? now->spent : INFINITY;
}

static void
test_walk(void)
{
	Situation now = at_start(0.5, false);
	double size;

	check(walk_in_vain(&now) < now.other_price,
		  "a walk that finds nothing costs less than the table");
	now = at_start(0.5, true);
	check(walk_in_vain(&now) < 1000, "and little, if there is a bitmap");

	now = at_start(0.5, false);
	now.list_size = 100;
	cutoff.found = 50;
	cutoff.rank = 0.5;
	check(review_walk(&now, (WalkReport) {.within = 10}, &size) ==
			  WALK_GIVES_UP,
		  "enough rows prove nothing without a reach");
	cutoff.reach = 0.5;
	check(review_walk(&now, (WalkReport) {.within = 10}, &size) ==
			  WALK_IS_DONE,
		  "a list that goes well past the reach ends the walk");
	check(review_walk(&now,
					  (WalkReport) {.within = 10, .lost_duplicates = true},
					  &size) == WALK_GIVES_UP,
		  "unless it has lost rows");
	check(review_walk(&now, (WalkReport) {.within = 90}, &size) ==
				  WALK_GOES_ON &&
			  size > now.list_size,
		  "one that does not is made longer");
	check(review_walk(&now, (WalkReport) {.within = 90, .exhausted = true},
					  &size) == WALK_GIVES_UP,
		  "if the graph has more");

	size = list_size_for(&now, 100);
	now.halfway_rank = 95;
	check(list_size_for(&now, 100) > size,
		  "rows that pass only late need a longer list");
	top.plain = true;
	check(list_size_for(&now, 10) == list_size_at(NULL, 10) &&
			  list_size_for(&now, 5000) > 5000,
		  "with no filter it is an index scan's, unless many rows tie");
}

static Verdict
review_finds(uint64 found)
{
	Situation now = at_start(0.005, true);
	double size;

	now.other_price = 2000;
	now.tried = now.list_size = 100;
	cutoff.found = found;
	return review_walk(&now, (WalkReport) {0}, &size);
}

static void
test_trial(void)
{
	check(review_finds(1) == WALK_GIVES_UP,
		  "one lucky find does not outweigh the planner's estimate");
	check(review_finds(6) == WALK_GOES_ON, "several do");
}

static void
test_overruns(void)
{
	Situation now = at_start(0.9, true);

	now.bitmap_rows = 10 * ROWS;
	now.bitmap_tries = BITMAP_TRIAL;
	check(review_bitmap(&now) == SOURCE_TABLE,
		  "a large bitmap whose rows all fail gives way to the table");
	now.bitmap_tries++;
	check(review_bitmap(&now) == SOURCE_BITMAP,
		  "but not once tried rows go unnoted");

	add_fallback(&now, 1e4);
	check(!joins_have_overrun(&now), "joins get their chance");
	cutoff.join_buffers = 100000;
	cutoff.spent = 1e4;
	check(joins_have_overrun(&now) && review_bitmap(&now) == SOURCE_NONE,
		  "until they have cost the fallback's price");

	now.tried = 1000;
	check(!has_tried_too_many(&now), "tried rows are noted");
	now.memory = 32 << 10;
	check(has_tried_too_many(&now), "within work_mem");
}

int
main(void)
{
	test_first_way();
	test_no_reach();
	test_walk();
	test_trial();
	test_overruns();
	return check_done();
}
