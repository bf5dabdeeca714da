/*
 * truth.h
 *	  The exact nearest vertices of some queries.
 */
#ifndef TRUTH_H
#define TRUTH_H

#include "search/search.h"

typedef struct Truth
{
	float scores[RECALL_ROWS]; /* of its nearest vertices, in order */
	NodeId self;			   /* a vertex that has its very vector */
} Truth;

extern Truth *truths_alloc(Team *team, uint32 count);
extern void truths_find(Team *team, const Store *store, const float *placed,
						uint32 count, Truth *truths);

#endif /* TRUTH_H */
