/*
 * test_stopping.c
 *	  When a search ends.
 */
#include <math.h>

#include "check.h"
#include "search/stopping.h"

/* Long past its last gain, with a next candidate well beyond its rows. */
static const SearchProgress finished = {.next = 5,
										.reach = 4,
										.spread = 10,
										.code_error = 0.1F,
										.code_slack = 0.2F,
										.rounding = 0.001F,
										.vertices = 80,
										.last_gain = 20};

static GoOn
rule(SearchProgress progress, uint32_t list_size, float caution)
{
	Effort effort = effort_fixed(list_size);

	effort.caution = caution;
	return stopping_rule(&effort, &progress,
						 (uint32_t) effort_for_rank(&effort, 0, 10, 0));
}

static void
check_gains(void)
{
	SearchProgress progress = finished;

	progress.last_gain = 70;
	check(rule(progress, 40, 0) == GO_ON_FOR_GAINS, "a late gain prolongs it");
	check(rule(progress, 15, 0) == GO_NO_FURTHER, "but not a short list");
	progress.next = 30;
	check(rule(progress, 40, 0) == GO_NO_FURTHER,
		  "nor with only far candidates left");
}

static void
check_errors(void)
{
	SearchProgress progress = finished;

	progress.code_slack = 2;
	check(rule(progress, 20, 0) == GO_NO_FURTHER &&
			  rule(progress, 70, 0) == GO_ON_FOR_CODES,
		  "a longer list allows for more of the codes' error");

	progress = finished;
	progress.rounding = 0.4F;
	check(rule(progress, 40, 0) == GO_NO_FURTHER, "fine rounding is ignored");
	progress.rounding = 1;
	check(rule(progress, 40, 0) == GO_ON_FOR_ROUNDING, "coarse is not");
	progress.next = 17;
	check(rule(progress, 40, 0) == GO_NO_FURTHER, "up to twice its size");
}

static void
check_caution(void)
{
	SearchProgress progress = finished;
	Effort effort = effort_fixed(40);

	check(rule(progress, 40, 1) == GO_ON_FOR_CAUTION &&
			  rule(progress, 40, 0.5F) == GO_NO_FURTHER,
		  "full caution reads a hundred nodes");
	progress.vertices = 299;
	progress.last_gain = 100;
	check(rule(progress, 40, 1) == GO_ON_FOR_CAUTION,
		  "and three times what the last gain took");

	check(!stopping_is_unusual(&effort, &finished),
		  "no search is unusual for a fixed effort");
	effort.usual_reach = 3;
	check(stopping_is_unusual(&effort, &finished), "far answers are");
}

static void
check_ranks(void)
{
	Effort effort = effort_fixed(20);
	double ample = effort_for_rank(&effort, 0, 100, 0);
	bool rising = true;

	check(effort_for_rank(&effort, 0, 100, 5000) == ample && ample > 200,
		  "a depth that was not measured gets an ample list");
	effort.deep_sizes[0] = 150;
	effort.deep_sizes[1] = 1200;
	check(fabs(effort_for_rank(&effort, 0, 100, 5000) - 150) < 0.01 &&
			  fabs(effort_for_rank(&effort, 0, 1000, 5000) - 1200) < 0.01,
		  "a LIMIT gets what was measured");
	check(effort_for_rank(&effort, 0, 100, 0) == ample,
		  "a scan without one gets no less than before");
	for (uint32_t rank = 1; rank < 5000; rank++)
		rising &= effort_for_rank(&effort, 0, rank + 1, 5000) >=
				  fmax(effort_for_rank(&effort, 0, rank, 5000), rank + 0.99);
	check(rising, "the list covers the rank, and never shrinks");
	effort.caution = effort.full_caution = 1;
	check(effort_for_rank(&effort, 0, 100, 5000) == ample,
		  "with full caution the measurement counts for nothing");
}

/* Ten rows settle only a part of their effort, which may exceed deeper ones.
 */
static void
check_long_efforts(void)
{
	Effort effort = effort_fixed(310);

	effort.few_size = 110;
	effort.deep_sizes[0] = 250;
	check(effort_for_rank(&effort, 0, 10, 10) == 100 &&
			  fabs(effort_for_rank(&effort, 0, 100, 100) - 250) < 0.01,
		  "a hundred rows settle all that was measured for them");
	check(effort_for_rank(&effort, 0, 1, 1) == 40 &&
			  effort_for_rank(&effort, 0, 1, 5) > 40 &&
			  effort_for_rank(&effort, 0, 1, 5) < 100,
		  "a LIMIT of a few gets what was measured for three");
	check(effort_for_rank(&effort, 0, 1, 0) == 100 &&
			  effort_for_rank(&effort, 0, 2, 1) == 100,
		  "but not a scan without one, nor a later page");
}

int
main(void)
{
	SearchProgress empty = finished;

	check(rule(finished, 40, 0) == GO_NO_FURTHER, "a finished search ends");
	empty.reach = INFINITY;
	check(rule(empty, 10, 0) != GO_NO_FURTHER, "one short of rows does not");
	check_gains();
	check_errors();
	check_caution();
	check_ranks();
	check_long_efforts();
	return check_done();
}
