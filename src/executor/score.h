/*
 * score.h
 *	  What a sort key can be, given the ranges of its distance and its terms.
 */
#ifndef SCORE_H
#define SCORE_H

#include <stdbool.h>

#define MAX_SCORE_STEPS 64

/* A key's rank is its value, negated if it descends, or one of these. */
#define RANK_INFINITY 1e300
#define RANK_NAN 1e301
#define RANK_NULL 1e302

/* The values that an expression may take.  It has no number if low > high. */
typedef struct Range
{
	double low;
	double high;
	bool nan;
	bool null;
} Range;

typedef enum ScoreOp
{
	/* These push a range. */
	SCORE_DISTANCE,
	SCORE_TERM,

	/* These replace one. */
	SCORE_CAST,
	SCORE_NEGATE,
	SCORE_ABS,
	SCORE_EXP,
	SCORE_LN,
	SCORE_LOG10,
	SCORE_SQRT,
	SCORE_TANH,
	SCORE_FLOOR,
	SCORE_CEIL,
	SCORE_TRUNC,
	SCORE_ROUND,

	/* These replace two. */
	SCORE_ADD,
	SCORE_SUBTRACT,
	SCORE_MULTIPLY,
	SCORE_DIVIDE,
	SCORE_POWER,
	SCORE_LEAST,
	SCORE_GREATEST,
	SCORE_COALESCE,
	SCORE_EITHER /* the branches of a CASE */
} ScoreOp;

typedef struct ScoreStep
{
	ScoreOp op;
	int number;	 /* of the term, or the digits to round to */
	float error; /* relative, of the server's result against ours */
} ScoreStep;

/* A sort key in postfix form. */
typedef struct Score
{
	bool descending;
	bool nulls_first;
	int length;
	ScoreStep steps[MAX_SCORE_STEPS];
} Score;

extern Range range_of_value(double value, bool isnull);
extern Range range_either(Range a, Range b);
extern double score_rank(const Score *score, Range values);
extern Range score_range(const Score *score, Range distance,
						 const Range *terms);
extern double score_best_rank(const Score *score, Range distance,
							  const Range *terms);
extern double score_reach(const Score *score, Range domain, const Range *terms,
						  double rank, bool ties);

#endif /* SCORE_H */
