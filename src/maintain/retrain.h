/*
 * retrain.h
 *	  Training the codes of an index that has grown by inserts.
 */
#ifndef RETRAIN_H
#define RETRAIN_H

#include "storage/store.h"

extern void retrain_if_due(Store *store);

#endif /* RETRAIN_H */
