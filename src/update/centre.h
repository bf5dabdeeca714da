/*
 * centre.h
 *	  Choosing the frame of an index that was built with few rows or none.
 */
#ifndef CENTRE_H
#define CENTRE_H

#include "storage/store.h"

extern void centre_start(Store *store, const float *vector);
extern void centre_settle(Store *store);

static inline bool
centre_is_due(const Store *store)
{
	return store->meta.provisional_centre && store->meta.rows >= CENTRE_ROWS;
}

#endif /* CENTRE_H */
