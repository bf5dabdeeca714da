/*
 * demand.h
 *	  How many of an index scan's rows the rest of the plan will take.
 */
#ifndef DEMAND_H
#define DEMAND_H

#include "access/genam.h"
#include "nodes/execnodes.h"

typedef enum DemandKind
{
	DEMAND_ALL,		 /* every row matters */
	DEMAND_LIMIT,	 /* each row counts towards a LIMIT */
	DEMAND_FILTERED, /* there is a LIMIT, but rows may be lost on the way */
	DEMAND_OPEN		 /* a cursor or a caller in C stops when it likes */
} DemandKind;

typedef struct Demand
{
	DemandKind kind;

	/* For DEMAND_LIMIT. */
	ExprState *count;
	ExprState *offset; /* may be NULL */
	ExprContext *context;
	bool direct; /* no node is between the scan and the Limit */
} Demand;

#define ALL_ROWS PG_UINT64_MAX

extern void demand_init(void);
extern Demand demand_on_index_scan(IndexScanDesc scan);
extern uint64 demand_rows(const Demand *demand, uint64 *offset);
extern uint64 evaluate_limit(ExprState *limit, ExprContext *context,
							 uint64 otherwise);

#endif /* DEMAND_H */
