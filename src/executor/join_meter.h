/*
 * join_meter.h
 *	  Counting the rows that the inner sides of a search's joins go through.
 */
#ifndef JOIN_METER_H
#define JOIN_METER_H

#include "nodes/execnodes.h"

typedef struct JoinMeter
{
	List *nodes;  /* their Instrumentation */
	double start; /* what they had counted at the last reset */
} JoinMeter;

extern void join_meter_attach(JoinMeter *meter, PlanState *search);
extern void join_meter_reset(JoinMeter *meter);
extern double join_meter_rows(const JoinMeter *meter);

#endif /* JOIN_METER_H */
