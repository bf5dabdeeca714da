/*
 * probes.h
 *	  Searching for queries whose answers are known, with ever longer lists.
 */
#ifndef PROBES_H
#define PROBES_H

#include "cache/codes.h"
#include "learn/truth.h"

/* Placed queries that have shaped nothing, and the kinds that they measure. */
typedef struct HeldOut
{
	float *placed;
	uint8 *kinds; /* NO_KIND where only the truth is wanted */
	uint32 count;
} HeldOut;

/* How many of some answers one search has at each step of effort. */
typedef struct Tally
{
	uint16 wanted;
	uint16 found[EFFORT_STEPS];
} Tally;

typedef struct Outcome
{
	Tally all;
	Tally few; /* the nearest FEW_RECALL_ROWS */
	uint16 nodes[EFFORT_STEPS];
	float errors[EFFORT_STEPS]; /* scorer_error() */
	uint16 missed; /* a bit for each of ten answers that took a long list */
} Outcome;

/* The first are the held-out queries at ten rows; deeper repeats follow. */
typedef struct Probes
{
	const Codes *codes;
	uint32 count;
	float *placed;
	uint8 *kinds;
	uint8 *depths;
	Truth *truths;
	Outcome *outcomes; /* in the team's memory */
} Probes;

extern void probes_measure(Team *team, uint32 held_out);
extern Probes probes_prepare(Team *team, const Codes *codes,
							 const HeldOut *held_out);
extern void probes_run(Team *team, const Probes *probes,
					   const Calibration *calibration);

#endif /* PROBES_H */
