/*
 * restitch.h
 *	  RobustStitch on the stored graph.
 */
#ifndef RESTITCH_H
#define RESTITCH_H

#include "cache/codes.h"
#include "graph/election.h"

extern void restitch_vote(const Codes *codes, const float *placed,
						  const Election *election, uint32 number);
extern void restitch_live(Store *store, const float *placed, uint32 queries,
						  Size memory, void (*pause)(void));

#endif /* RESTITCH_H */
