/*
 * calibrate.h
 *	  Measuring what each list size buys.
 */
#ifndef CALIBRATE_H
#define CALIBRATE_H

#include "learn/probes.h"

/* With fewer queries than this a measured recall is mostly noise. */
#define MIN_CALIBRATION_QUERIES 50

/* What calibrate_kinds() finds beside the curves. */
typedef struct Findings
{
	float nodes[QUERY_KINDS]; /* for USUAL_RECALL; 0 for one not measured */
	const Truth *truths;	  /* of the held-out queries */
} Findings;

extern void calibrate_measure_memory(Team *team, uint32 count);
extern Findings calibrate_kinds(Team *team, const Codes *codes,
								const HeldOut *held_out,
								Calibration *calibration);
extern uint8 *calibration_draft(const Store *store, const float *placed,
								uint32 count, Calibration *calibration);
extern Calibration calibrate_sample(Team *team, const Codes *codes,
									float *placed, uint32 count,
									uint32 learned);
extern void calibration_save(Store *store, const Calibration *calibration,
							 const Upkeep *audit);

#endif /* CALIBRATE_H */
