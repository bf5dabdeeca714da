/*
 * test_score.c
 *	  A score's range holds every value that SQL could give it.
 */
#include <float.h>
#include <math.h>
#include <stdlib.h>

#include "check.h"
#include "executor/score.h"

#define COUNT(array) ((int) (sizeof(array) / sizeof((array)[0])))

static const double numbers[] = {-INFINITY, -1e9, -2.5, -1,	 -0.3,	  0,
								 0.5,		1,	  2,	700, INFINITY};

/* The numbers, then NaN, then NULL. */
#define VALUES (COUNT(numbers) + 2)

static Range
value_at(int place)
{
	return range_of_value(place < COUNT(numbers) ? numbers[place] : NAN,
						  place == VALUES - 1);
}

static double
number_of(Range value)
{
	return value.nan ? NAN : value.low;
}

/* As the server has it; false where it raises an error. */
static bool
in_sql(ScoreOp op, Range left, Range right, Range *result)
{
	double a = number_of(left);
	double b = number_of(right);
	bool a_is_less = !isnan(a) && (isnan(b) || a < b);

	if (op == SCORE_COALESCE)
		*result = left.null ? right : left;
	else if (op == SCORE_LEAST || op == SCORE_GREATEST)
		*result =
			right.null || (!left.null && a_is_less == (op == SCORE_LEAST))
				? left
				: right;
	else if (left.null || right.null)
		*result = range_of_value(0, true);
	else if ((op == SCORE_DIVIDE && b == 0 && !isnan(a)) ||
			 (op == SCORE_POWER && !isnan(b) &&
			  ((a == 0 && b < 0) || (a < 0 && floor(b) != b))))
		return false;
	else
	{
		const double results[] = {a + b, a - b, a * b, a / b, pow(a, b)};

		*result = range_of_value(results[op - SCORE_ADD], false);
	}
	return true;
}

static bool
holds(Range range, Range value)
{
	if (value.null || value.nan)
		return value.null ? range.null : range.nan;
	return range.low <= value.low && value.low <= range.high;
}

/* Each operand lies among three values, of which the first is the real one. */
static void
test_operation(ScoreOp op)
{
	Score score = {.length = 3,
				   .steps = {{SCORE_TERM, 0}, {SCORE_TERM, 1}, {op}}};
	int misses = 0;

	for (int i = 0; i < VALUES * VALUES * VALUES * VALUES; i++)
	{
		int places[] = {i % VALUES, i / VALUES % VALUES,
						i / VALUES / VALUES % VALUES,
						i / VALUES / VALUES / VALUES};
		Range terms[] = {
			range_either(value_at(places[0]), value_at(places[2])),
			range_either(value_at(places[1]), value_at(places[3]))};
		Range value;

		terms[i % 2] = range_either(terms[i % 2], value_at(i % 11));
		if (in_sql(op, value_at(places[0]), value_at(places[1]), &value))
			misses += !holds(score_range(&score, terms[0], terms), value);
	}
	check(misses == 0, "operation %d leaves out no value (%d)", op, misses);
}

static void
test_reach(void)
{
	/* (1 - d) * weight DESC */
	Score score = {.descending = true,
				   .nulls_first = true,
				   .length = 5,
				   .steps = {{SCORE_TERM, 0},
							 {SCORE_DISTANCE},
							 {SCORE_SUBTRACT},
							 {SCORE_TERM, 1},
							 {SCORE_MULTIPLY}}};
	Score rounded = {.length = 2,
					 .steps = {{SCORE_DISTANCE}, {SCORE_ROUND, 1}}};
	Range domain = {0, FLT_MAX, false, false};
	Range terms[] = {range_of_value(1, false), {0.5, 2, false, false}};

	check(fabs(score_reach(&score, domain, terms, -0.5, false) - 0.75) < 1e-6,
		  "the greatest weight sets the reach");
	terms[1].null = true;
	check(isinf(score_reach(&score, domain, terms, -0.5, false)),
		  "a weight that may be NULL, and so sort first, leaves none");
	check(fabs(score_reach(&rounded, domain, NULL, 0.3, true) - 0.35) < 1e-6,
		  "ties reach to the end of a rounded value");
	check(fabs(score_reach(&rounded, domain, NULL, 0.3, false) - 0.25) < 1e-6,
		  "and without them the reach is its start");
}

int
main(void)
{
	for (ScoreOp op = SCORE_ADD; op <= SCORE_COALESCE; op++)
		test_operation(op);
	test_reach();
	return check_done();
}
