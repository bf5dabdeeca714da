/*
 * query_sets.h
 *	  The queries that one pass measures with, and those that it trains on.
 */
#ifndef QUERY_SETS_H
#define QUERY_SETS_H

#include "learn/calibrate.h"
#include "learn/vector_source.h"
#include "maintain/query_store.h"

/* No query is in both sets. */
typedef struct QuerySets
{
	HeldOut held_out;
	uint32 recent; /* the first of those stand for today's traffic */
	VectorSource training;
	const float **training_queries; /* what that reads */
	bool trains_on_live;
	bool drawn[QUERY_KINDS]; /* measured only by drawn queries */

	/* The kinds of all of them, and any earlier kinds that are absent. */
	Calibration calibration;
	uint32 trainable[QUERY_KINDS];

	uint32 live; /* distinct live queries */
	QueryCounts counts;
} QuerySets;

extern void keep_kinds(Calibration *calibration, const bool *kept);
extern QuerySets *query_sets_prepare(const Store *store, Size max_bytes,
									 bool to_train);

#endif /* QUERY_SETS_H */
