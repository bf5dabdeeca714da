/*
 * capture.h
 *	  A bounded, uniform sample of an index's live queries.
 */
#ifndef CAPTURE_H
#define CAPTURE_H

#include "storage/store.h"

extern void capture_query(const Store *store, const float *vector);

#endif /* CAPTURE_H */
