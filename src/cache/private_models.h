/*
 * private_models.h
 *	  A backend's own copies of the quantizers that shared memory lacks.
 */
#ifndef PRIVATE_MODELS_H
#define PRIVATE_MODELS_H

#include "storage/store.h"

extern const void *private_model(const Store *store, uint32 generation);

#endif /* PRIVATE_MODELS_H */
