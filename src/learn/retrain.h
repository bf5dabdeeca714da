/*
 * retrain.h
 *	  Training a new generation of codes for a live index.
 */
#ifndef RETRAIN_H
#define RETRAIN_H

#include "learn/vector_source.h"
#include "storage/store.h"

/* What a retraining has to work with.  It can do without any query. */
typedef struct Retraining
{
	VectorSource queries;
	const float *held_out; /* placed queries that choose the better codes */
	uint32 nheld_out;
	bool many_misfits; /* rows are unlike those of the last training */
	Size memory;
	void (*pause)(void);
} Retraining;

extern Encoder *retrain(Store *store, const Retraining *with);

#endif /* RETRAIN_H */
