/*
 * prices.h
 *	  The cost model: how long work takes on cached data.
 *
 * Prices are in rough microseconds, and choose between ways to the same
 * answer.  The planner's own costs would not do: they charge for reading every
 * page, and nothing for a vector's width or for detoasting it.  planner/cost.c
 * converts between the two.
 */
#ifndef PRICES_H
#define PRICES_H

#include <stdbool.h>

#define PRICE_OPERATOR 0.01 /* what the planner calls cpu_operator_cost */
#define PRICE_ROW 0.04		/* a row of a page that is at hand */
#define PRICE_PAGE 0.3		/* in a sequential scan */
#define PRICE_FETCH 0.4		/* a row from a random page */
#define PRICE_SORT 0.35		/* a row, from its scan to its place */
#define PRICE_DESCENT 0.6	/* of a B-tree */
#define PRICE_BITMAP 0.08	/* a row into a TIDBitmap and out again */
#define PRICE_HASH 10.0	 /* making and freeing a hash table, however small */
#define PRICE_CODE 0.025 /* a row from a bitmap to its estimate */
#define PRICE_LONE_CODE 0.4 /* the same for a row that comes by itself */

/* A narrower vector is in its row, where measuring it beats estimating. */
static inline bool
vector_is_toasted(int dims)
{
	return dims >= 400;
}

/* Of measuring one in a row that is at hand. */
static inline double
price_of_vector(int dims)
{
	return vector_is_toasted(dims) ? 2 + dims / 512.0 : 0.05 + dims / 2048.0;
}

/* Of reading it, and estimating its neighbours. */
static inline double
price_of_node(int dims)
{
	return 0.8 + 0.4 * dims / 512;
}

#endif /* PRICES_H */
