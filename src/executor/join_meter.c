/*
 * join_meter.c
 *	  Counting the rows that the inner sides of a search's joins go through.
 *
 * The price of joining a row is the planner's estimate, and a nested loop can
 * exceed that a thousandfold.  The counters of EXPLAIN ANALYZE tell the truth,
 * and cost little without its clock.
 */
#include "postgres.h"

#include "executor/instrument.h"
#include "nodes/nodeFuncs.h"

#include "executor/join_meter.h"

static bool
count_node(PlanState *node, void *arg)
{
	JoinMeter *meter = arg;

	if (node->instrument == NULL)
		node->instrument = InstrAlloc(1, INSTRUMENT_ROWS, node->async_capable);
	meter->nodes = lappend(meter->nodes, node->instrument);
	return planstate_tree_walker(node, count_node, meter);
}

/* Call it before any of the nodes has run. */
void
join_meter_attach(JoinMeter *meter, PlanState *search)
{
	for (; search != NULL; search = outerPlanState(search))
		if (IsA(search, NestLoopState))
			(void) count_node(innerPlanState(search), meter);
}

void
join_meter_reset(JoinMeter *meter)
{
	meter->start += join_meter_rows(meter);
}

/* Returned or rejected, by all nodes, since the last reset. */
double
join_meter_rows(const JoinMeter *meter)
{
	double rows = -meter->start;
	ListCell *cell;

	foreach (cell, meter->nodes)
	{
		const Instrumentation *counts = lfirst(cell);

		rows += counts->ntuples + counts->tuplecount + counts->nfiltered1 +
				counts->nfiltered2;
	}
	return rows;
}
