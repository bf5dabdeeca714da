/*
 * effort.h
 *	  Choosing a search's list size.
 */
#ifndef EFFORT_H
#define EFFORT_H

#include "search/curves.h"
#include "storage/store.h"

typedef enum EffortSource
{
	EFFORT_SETTING,
	EFFORT_OPTION,
	EFFORT_CALIBRATION,
	EFFORT_DEFAULT
} EffortSource;

extern const Calibration *calibration_in_force(const Store *store);
extern int effort_requested(const Store *store);
extern Effort effort_under(const Store *store, const Calibration *calibration,
						   const float *placed);
extern Effort effort_for_query(const Store *store, const float *placed);
extern int effort_choose(const Store *store, EffortSource *source);

#endif /* EFFORT_H */
