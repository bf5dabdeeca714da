/*
 * restitch.h
 *	  RobustStitch on the stored graph, one sample query at a time.
 */
#ifndef RESTITCH_H
#define RESTITCH_H

#include "cache/codes.h"
#include "graph/stitch.h"

extern void restitch_choose(const Codes *codes, const float *projected,
							int breadth, Stitch *stitch);
extern void restitch_query(Store *store, const float *placed, int breadth);

#endif /* RESTITCH_H */
