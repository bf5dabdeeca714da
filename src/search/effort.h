/*
 * effort.h
 *	  Choosing a search's list size.
 */
#ifndef EFFORT_H
#define EFFORT_H

#include "search/stopping.h"
#include "storage/store.h"

typedef enum EffortSource
{
	EFFORT_SETTING,
	EFFORT_OPTION,
	EFFORT_CALIBRATION,
	EFFORT_DEFAULT
} EffortSource;

extern int effort_at(int step);
extern Effort effort_for_query(const Store *store, const float *placed);
extern int effort_choose(const Store *store, EffortSource *source);
extern double calibration_staleness(const Store *store);
extern double calibration_recall(const QueryKind *kind, double list_size);

#endif /* EFFORT_H */
