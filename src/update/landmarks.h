/*
 * landmarks.h
 *	  Choosing the nodes that start searches among their likely answers.
 */
#ifndef LANDMARKS_H
#define LANDMARKS_H

#include "cache/codes.h"
#include "team/team.h"

/* More queries than this would choose no better. */
#define LANDMARK_QUERIES 256

extern void landmarks_choose(Team *team, const Codes *codes,
							 const float *placed, uint32 queries,
							 NodeId *landmarks);

#endif /* LANDMARKS_H */
