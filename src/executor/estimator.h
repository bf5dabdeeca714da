/*
 * estimator.h
 *	  Telling from the index that a top-N node need not measure a row.
 */
#ifndef ESTIMATOR_H
#define ESTIMATOR_H

#include "executor/sort_keys.h"

typedef struct Estimator Estimator;

extern Estimator *estimator_begin(SortKeys *keys, Snapshot snapshot);
extern bool estimator_admits(Estimator *estimator, const Cutoff *cutoff);
extern SearchCounts estimator_counts(const Estimator *estimator);

#endif /* ESTIMATOR_H */
