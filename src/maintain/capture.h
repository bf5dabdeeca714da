/*
 * capture.h
 *	  A bounded, uniform sample of an index's live queries.
 */
#ifndef CAPTURE_H
#define CAPTURE_H

#include "storage/store.h"

extern void capture_query(const Store *store, const float *vector);
extern uint32 capture_count(const Store *store);
extern float *capture_copy(const Store *store, uint32 *count);

#endif /* CAPTURE_H */
