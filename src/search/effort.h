/*
 * effort.h
 *	  Choosing a search's list size.
 */
#ifndef EFFORT_H
#define EFFORT_H

#include "storage/store.h"

/* Calibration measures recall at this many rows. */
#define RECALL_ROWS 10

#define DEFAULT_EFFORT 100

typedef enum EffortSource
{
	EFFORT_SETTING,
	EFFORT_OPTION,
	EFFORT_CALIBRATION,
	EFFORT_DEFAULT
} EffortSource;

/*
 * How hard to search.  Care makes up for a list size that nothing vouches for:
 * 0 takes the list as it is, and 1 gives a recall of about 0.95 on any data.
 */
typedef struct Effort
{
	uint32 list_size;
	float care;

	/* A search that falls outside these takes "full_care". */
	float usual_error;
	float least_reach;
	float usual_reach;
	float full_care;
} Effort;

extern int effort_at(int step);
extern Effort effort_fixed(uint32 list_size);
extern Effort effort_for_query(const Store *store, const float *placed);
extern int effort_choose(const Store *store, EffortSource *source);
extern double calibration_staleness(const Store *store);
extern double calibration_recall(const QueryKind *kind, double list_size);

#endif /* EFFORT_H */
