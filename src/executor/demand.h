/*
 * demand.h
 *	  How many of a plan node's rows the rest of the plan will take.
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
	const LimitState *limit; /* for DEMAND_LIMIT */
	bool ties;	/* rows that tie with the last one are needed too */
	bool locks; /* a row that cannot be locked must be replaced */
	bool skips; /* as must one that somebody else has locked */
} Demand;

#define ALL_ROWS PG_UINT64_MAX

extern void demand_init(void);
extern Demand demand_on_node(PlanState *node);
extern Demand demand_on_index_scan(IndexScanDesc scan);
extern uint64 demand_rows(const Demand *demand);
extern bool window_function_looks_ahead(const WindowFunc *function,
										int frame_options);

#endif /* DEMAND_H */
