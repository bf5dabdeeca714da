/*
 * maintain.c
 *	  ooddiskann_maintain(): doing now what the worker would.
 */
#include "postgres.h"

#include "funcapi.h"
#include "miscadmin.h"

#include "cache/area.h"
#include "inspect/open_index.h"
#include "inspect/result.h"
#include "maintain/pass.h"

typedef struct Report
{
	FunctionCallInfo fcinfo;
	Oid index;
} Report;

static void
emit_step(void *arg, Step step, const char *outcome)
{
	const Report *report = arg;
	Row row = {0};

	row_put(&row, ObjectIdGetDatum(report->index));
	row_put_text(&row, step_name(step));
	row_put_text(&row, outcome);
	row_emit(report->fcinfo, &row);
}

PG_FUNCTION_INFO_V1(ooddiskann_maintain);

Datum
ooddiskann_maintain(PG_FUNCTION_ARGS)
{
	ListCell *cell;

	PreventCommandDuringRecovery("ooddiskann_maintain()");
	PreventCommandIfReadOnly("ooddiskann_maintain()");
	InitMaterializedSRF(fcinfo, 0);
	foreach (cell, index_leaves(PG_GETARG_OID(0), ACCESS_OWNER))
	{
		Report report = {fcinfo, lfirst_oid(cell)};
		OpenIndex target =
			open_index(report.index, ACCESS_OWNER, RowExclusiveLock);

		(void) maintenance_run(target.index,
							   &(Maintainer) {.asked = true,
											  .report = emit_step,
											  .arg = &report});
		area_end_wait(report.index);
		close_index(&target);
	}
	PG_RETURN_VOID();
}
