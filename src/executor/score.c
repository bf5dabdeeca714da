/*
 * score.c
 *	  What a sort key can be, given the ranges of its distance and its terms.
 *
 * This is interval arithmetic with SQL's rules: NaN is the greatest number,
 * and what would raise an error has no value.  A range may be too wide, which
 * costs time, but never too narrow.  Rounding to nearest keeps the order, so
 * the server's float8 arithmetic needs no margin.
 *
 * Nothing here needs the server.
 */
#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#include "executor/score.h"

static bool
has_numbers(Range range)
{
	return range.low <= range.high;
}

static bool
has_zero(Range range)
{
	return range.low <= 0 && range.high >= 0;
}

static bool
has_infinity(Range range)
{
	return has_numbers(range) && (isinf(range.low) || isinf(range.high));
}

Range
range_of_value(double value, bool isnull)
{
	if (isnull || isnan(value))
		return (Range) {INFINITY, -INFINITY, !isnull, isnull};
	return (Range) {value, value, false, false};
}

Range
range_either(Range a, Range b)
{
	return (Range) {fmin(a.low, b.low), fmax(a.high, b.high), a.nan || b.nan,
					a.null || b.null};
}

/* Whichever way a half goes. */
static double
round_towards(double value, int digits, double side)
{
	double scale = pow(10, digits);
	double scaled = value * scale;

	if (!(fabs(scaled) < 1 / DBL_EPSILON))
		return value;
	scaled += side * (0.5 + 4 * DBL_EPSILON * fabs(scaled));
	return (side < 0 ? ceil(scaled) : floor(scaled)) / scale;
}

/* A function that never falls, at the low (-1) or the high (1) end. */
static double
rising(const ScoreStep *step, double value, double side)
{
	switch (step->op)
	{
		case SCORE_EXP:
			return exp(value);
		case SCORE_LN:
			return log(fmax(value, 0));
		case SCORE_LOG10:
			return log10(fmax(value, 0));
		case SCORE_SQRT:
			return sqrt(fmax(value, 0));
		case SCORE_TANH:
			return tanh(value);
		case SCORE_FLOOR:
			return floor(value);
		case SCORE_CEIL:
			return ceil(value);
		case SCORE_TRUNC:
			return trunc(value);
		case SCORE_ROUND:
			return round_towards(value, step->number, side);
		default:
			return value;
	}
}

static Range
apply_unary(const ScoreStep *step, Range a)
{
	Range result = a;

	if (!has_numbers(a))
		return result;
	if (step->op == SCORE_NEGATE)
	{
		result.low = -a.high;
		result.high = -a.low;
	}
	else if (step->op == SCORE_ABS)
	{
		result.low = has_zero(a) ? 0 : fmin(fabs(a.low), fabs(a.high));
		result.high = fmax(fabs(a.low), fabs(a.high));
	}
	else
	{
		result.low = rising(step, a.low, -1);
		result.high = rising(step, a.high, 1);
	}
	return result;
}

static double
calculate(ScoreOp op, double a, double b)
{
	switch (op)
	{
		case SCORE_ADD:
			return a + b;
		case SCORE_SUBTRACT:
			return a - b;
		case SCORE_MULTIPLY:
			return a * b;
		case SCORE_DIVIDE:
			return a / b;
		default:
			return pow(a, b);
	}
}

/* Numbers that no sum or product can take beyond a double's range. */
static bool
is_ordinary(Range range)
{
	return has_numbers(range) && range.low > -1e150 && range.high < 1e150;
}

/* The usual case, which may be wanted for every row of a table. */
static Range
apply_ordinary(ScoreOp op, Range a, Range b)
{
	Range result = {INFINITY, -INFINITY, a.nan || b.nan, a.null || b.null};
	double corners[] = {
		calculate(op, a.low, b.low), calculate(op, a.low, b.high),
		calculate(op, a.high, b.low), calculate(op, a.high, b.high)};

	for (int i = 0; i < 4; i++)
	{
		result.low = corners[i] < result.low ? corners[i] : result.low;
		result.high = corners[i] > result.high ? corners[i] : result.high;
	}
	return result;
}

/* Each is monotone in either operand, away from a pole or a negative base. */
static Range
apply_arithmetic(ScoreOp op, Range a, Range b)
{
	Range result = {INFINITY, -INFINITY, a.nan || b.nan, a.null || b.null};
	bool wild = (op == SCORE_DIVIDE && has_zero(b)) ||
				(op == SCORE_POWER && a.low < 0);

	/* NaN to the power of 0, and 1 to the power of NaN. */
	if (op == SCORE_POWER && result.nan)
		result.low = result.high = 1;
	if (!has_numbers(a) || !has_numbers(b))
		return result;
	for (int corner = 0; corner < 4; corner++)
	{
		double value = calculate(op, corner & 1 ? a.high : a.low,
								 corner & 2 ? b.high : b.low);

		wild |= isnan(value);
		result.nan |= isnan(value) && (has_infinity(a) || has_infinity(b));
		result = range_either(result,
							  range_of_value(isnan(value) ? 0 : value, false));
	}
	result.nan |= op == SCORE_MULTIPLY && ((has_zero(a) && has_infinity(b)) ||
										   (has_zero(b) && has_infinity(a)));
	if (wild)
	{
		result.low = -INFINITY;
		result.high = INFINITY;
	}
	return result;
}

/* Both ignore NULL.  Only "least" passes over NaN. */
static Range
apply_extreme(bool least, Range a, Range b)
{
	Range result = range_of_value(0, true);

	if (has_numbers(a) && has_numbers(b))
	{
		result.low = least ? fmin(a.low, b.low) : fmax(a.low, b.low);
		result.high = least ? fmin(a.high, b.high) : fmax(a.high, b.high);
	}
	if (a.null || (least && a.nan))
		result = range_either(result, b);
	if (b.null || (least && b.nan))
		result = range_either(result, a);
	result.nan = least ? (a.nan && (b.nan || b.null)) || (b.nan && a.null)
					   : a.nan || b.nan;
	result.null = a.null && b.null;
	return result;
}

static Range
apply_binary(ScoreOp op, Range a, Range b)
{
	if ((op < SCORE_DIVIDE || (op == SCORE_DIVIDE && !has_zero(b))) &&
		is_ordinary(a) && is_ordinary(b))
		return apply_ordinary(op, a, b);
	if (op == SCORE_LEAST || op == SCORE_GREATEST)
		return apply_extreme(op == SCORE_LEAST, a, b);
	if (op == SCORE_EITHER)
		return range_either(a, b);
	if (op != SCORE_COALESCE)
		return apply_arithmetic(op, a, b);
	if (!a.null)
		return a;
	a.null = false;
	return range_either(a, b);
}

static Range
widen(Range range, double error)
{
	if (error > 0 && isfinite(range.low))
		range.low -= error * fabs(range.low);
	if (error > 0 && isfinite(range.high))
		range.high += error * fabs(range.high);
	return range;
}

/* Of a row whose distances all lie in one range. */
Range
score_range(const Score *score, Range distance, const Range *terms)
{
	Range stack[MAX_SCORE_STEPS + 2];
	Range *top = stack + 1;

	stack[0] = stack[1] = range_of_value(0, true);
	for (int i = 0; i < score->length; i++)
	{
		const ScoreStep *step = &score->steps[i];

		if (step->op == SCORE_DISTANCE)
			*++top = distance;
		else if (step->op == SCORE_TERM)
			*++top = terms[step->number];
		else if (step->op < SCORE_ADD)
			*top = widen(apply_unary(step, *top), step->error);
		else if (--top > stack)
			*top = widen(apply_binary(step->op, top[0], top[1]), step->error);
	}
	return *top;
}

/* The least rank of any of these values. */
double
score_rank(const Score *score, Range values)
{
	double rank = RANK_NULL;

	if (values.null && score->nulls_first)
		return -RANK_NULL;
	if (values.nan)
		rank = score->descending ? -RANK_NAN : RANK_NAN;
	if (has_numbers(values))
	{
		double best = score->descending ? -values.high : values.low;

		if (fabs(best) > RANK_INFINITY)
			best = copysign(RANK_INFINITY, best);
		rank = best < rank ? best : rank;
	}
	return rank;
}

/* The least rank of such a row. */
double
score_best_rank(const Score *score, Range distance, const Range *terms)
{
	return score_rank(score, score_range(score, distance, terms));
}

/* Numbers the floats in their order.  It is its own inverse. */
static int32_t
flip_negative(int32_t bits)
{
	return bits < 0 ? bits ^ INT32_MAX : bits;
}

static int64_t
place_of_float(float value)
{
	int32_t bits;

	memcpy(&bits, &value, sizeof(bits));
	return flip_negative(bits);
}

static float
float_at(int64_t place)
{
	int32_t bits = flip_negative((int32_t) place);
	float value;

	memcpy(&value, &bits, sizeof(bits));
	return value;
}

/*
 * A distance beyond which no row beats a rank, nor ties with it if "ties".
 * That is infinity if even the end of the metric's domain proves nothing.
 */
double
score_reach(const Score *score, Range domain, const Range *terms, double rank,
			bool ties)
{
	int64_t near = place_of_float((float) domain.low) - 1;
	int64_t end = place_of_float((float) domain.high) + 1;
	int64_t far = end;

	while (far - near > 1)
	{
		int64_t middle = near + (far - near) / 2;
		double best;

		domain.low = float_at(middle);
		best = score_best_rank(score, domain, terms);
		if (best < rank || (ties && best == rank))
			near = middle;
		else
			far = middle;
	}
	return far == end ? INFINITY : float_at(far);
}
