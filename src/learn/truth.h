/*
 * truth.h
 *	  The exact nearest nodes of some queries.
 */
#ifndef TRUTH_H
#define TRUTH_H

#include "storage/store.h"

typedef struct Truth
{
	uint32 depth;	 /* how many are wanted */
	uint64 *nearest; /* neighbor_key()s in order; NO_NODE if there are fewer */
} Truth;

extern void truths_measure(Team *team);
extern void truths_find(Team *team, const Store *store, const float *placed,
						uint32 count, Truth *truths);

#endif /* TRUTH_H */
