/*
 * restitch.h
 *	  RobustStitch on the stored graph, one sample query at a time.
 */
#ifndef RESTITCH_H
#define RESTITCH_H

#include "storage/codes.h"

/* The vertices nearest to a query, in order. */
typedef struct Answers
{
	int count;
	NodeId ids[MAX_DEGREE];
} Answers;

extern void restitch_search(const Codes *codes, const float *projected,
							Answers *answers);
extern void restitch_apply(Store *store, const Answers *answers);
extern void restitch_if_due(Store *store);

#endif /* RESTITCH_H */
