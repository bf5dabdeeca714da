/*
 * column.h
 *	  The indexed column: pgvector's types and operators.
 */
#ifndef COLUMN_H
#define COLUMN_H

#include "utils/rel.h"

#include "metric/vector_type.h"
#include "storage/format.h"

extern bool family_is_placeholder(Oid family);
extern int column_dims(Relation index);
extern Metric column_metric(Relation index);
extern float *column_vector(Relation index, const Shape *shape, Datum datum);
extern bool column_is_listed(const Shape *shape, const float *vector,
							 RowListKind *kind);

#endif /* COLUMN_H */
