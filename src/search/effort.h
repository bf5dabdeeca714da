/*
 * effort.h
 *	  Choosing a search's list size, and measuring what each size buys.
 */
#ifndef EFFORT_H
#define EFFORT_H

#include "cache/codes.h"

/* Calibration measures recall at this many rows. */
#define RECALL_ROWS 10

/* With fewer queries than this a measured recall is mostly noise. */
#define MIN_CALIBRATION_QUERIES 50

#define DEFAULT_EFFORT 100

typedef enum EffortSource
{
	EFFORT_SETTING,
	EFFORT_OPTION,
	EFFORT_CALIBRATION,
	EFFORT_DEFAULT
} EffortSource;

extern int effort_at(int step);
extern int effort_choose(const Store *store, EffortSource *source);
extern void effort_measure_memory(Team *team, int width, uint32 count);
extern Calibration effort_calibrate(Team *team, const Codes *codes,
									const float *projected, uint32 count);
extern void effort_calibrate_held_out(Team *team, Store *store,
									  const Codes *codes);
extern void effort_save(Store *store, const Calibration *calibration);

#endif /* EFFORT_H */
