/*
 * training_plan.h
 *	  When the quantizer is trained, and on how much.
 */
#ifndef TRAINING_PLAN_H
#define TRAINING_PLAN_H

#include "utils/rel.h"

#include "quantize/quantizer.h"
#include "storage/format.h"

typedef struct TrainingPlan
{
	QuantizerSpec spec;
	uint32 rows;
	uint32 queries;
} TrainingPlan;

extern bool training_load_blas(Relation index);
extern void training_require_blas(Relation index);

extern TrainingPlan training_plan(const Shape *shape, uint64 rows,
								  uint32 queries, Size budget);
extern TrainingSet training_alloc(Team *team, const TrainingPlan *plan,
								  float **queries);
extern void training_measure(Team *team, const TrainingPlan *plan);

#endif /* TRAINING_PLAN_H */
