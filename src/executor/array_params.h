/*
 * array_params.h
 *	  Testing "x = ANY ($1)" by a hash table, in a generic plan too.
 */
#ifndef ARRAY_PARAMS_H
#define ARRAY_PARAMS_H

#include "nodes/execnodes.h"

extern List *hash_array_params(List *filter, PlanState *node);

#endif /* ARRAY_PARAMS_H */
