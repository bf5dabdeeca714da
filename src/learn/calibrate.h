/*
 * calibrate.h
 *	  Measuring what each list size buys.
 */
#ifndef CALIBRATE_H
#define CALIBRATE_H

#include "cache/codes.h"

/* With fewer queries than this a measured recall is mostly noise. */
#define MIN_CALIBRATION_QUERIES 50

extern void calibrate_measure_memory(Team *team, uint32 count);
extern void calibrate_kinds(Team *team, const Codes *codes,
							const float *placed, uint32 count,
							Calibration *calibration);
extern Calibration calibration_draft(const Store *store, const float *placed,
									 uint32 count, uint32 queries);
extern void calibrate_held_out(Team *team, Store *store, const Codes *codes);
extern void calibration_save(Store *store, const Calibration *calibration);

#endif /* CALIBRATE_H */
