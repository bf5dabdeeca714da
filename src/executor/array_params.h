/*
 * array_params.h
 *	  Testing "x = ANY ($1)" by a hash table, in a generic plan too.
 */
#ifndef ARRAY_PARAMS_H
#define ARRAY_PARAMS_H

#include "nodes/execnodes.h"

extern bool tests_array_param(Expr *clause);
extern ExprState *hash_array_param(Expr *clause, PlanState *node, int *keys);

#endif /* ARRAY_PARAMS_H */
