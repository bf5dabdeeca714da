/*
 * top_n.h
 *	  The plan node that returns the nearest of its input's rows, in order.
 */
#ifndef TOP_N_H
#define TOP_N_H

#include "nodes/extensible.h"

extern const CustomScanMethods top_n_methods;

#endif /* TOP_N_H */
