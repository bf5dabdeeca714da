/*
 * training.h
 *	  Training the quantizer, on as much as the memory allows.
 */
#ifndef TRAINING_H
#define TRAINING_H

#include "utils/rel.h"

#include "learn/vector_source.h"
#include "quantize/quantizer.h"
#include "storage/format.h"

typedef struct TrainingPlan
{
	QuantizerSpec spec;
	uint32 rows;
	uint32 queries;
} TrainingPlan;

extern bool training_load_blas(Relation index);

extern bool training_uses_queries(const Shape *shape);
extern TrainingPlan training_plan(const Shape *shape, uint64 rows,
								  uint32 queries, Size budget);
extern Encoder *training_run(Team *team, Relation index,
							 const TrainingPlan *plan,
							 const VectorSource *rows, uint64 table_rows,
							 const VectorSource *queries, float **spent_rows);
extern void training_measure(Team *team, const TrainingPlan *plan);

#endif /* TRAINING_H */
