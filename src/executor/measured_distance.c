/*
 * measured_distance.c
 *	  The operator's function, for a row that an index scan has just measured.
 *
 * Fetching a toasted vector costs several times its distance.  So the planner
 * has a selected distance computed by this function (see sort_key.c), which
 * gives what the operator's own would, and fetches nothing if it need not.
 */
#include "postgres.h"

#include "fmgr.h"
#include "nodes/primnodes.h"
#include "utils/datum.h"
#include "utils/lsyscache.h"

#include "compat.h"
#include "search/recheck.h"

/* What one call leaves for the next, in fn_extra. */
typedef struct Caller
{
	FmgrInfo own;		 /* the operator's function */
	Datum toasted_query; /* the last one's pointer, or 0 */
	Datum query;		 /* and its value */
} Caller;

PG_FUNCTION_INFO_V1(ooddiskann_measured_distance);

/* A query that comes from a table is the same pointer for every row. */
static Datum
detoast_query(Caller *caller, Datum query, MemoryContext lasting)
{
	MemoryContext context;

	if (!VARATT_IS_EXTERNAL_ONDISK(DatumGetPointer(query)))
		return PointerGetDatum(PG_DETOAST_DATUM(query));
	if (caller->toasted_query != 0)
	{
		if (datumIsEqual(query, caller->toasted_query, false, -1))
			return caller->query;
		pfree(DatumGetPointer(caller->toasted_query));
		pfree(DatumGetPointer(caller->query));
		caller->toasted_query = 0;
	}
	context = MemoryContextSwitchTo(lasting);
	caller->query = PointerGetDatum(PG_DETOAST_DATUM(query));
	caller->toasted_query = datumCopy(query, false, -1);
	MemoryContextSwitchTo(context);
	return caller->query;
}

/* Its arguments' type keeps SQL from calling it. */
Datum
ooddiskann_measured_distance(PG_FUNCTION_ARGS)
{
	FmgrInfo *self = fcinfo->flinfo;
	Caller *caller = self->fn_extra;
	double distance;
	Datum query;

	if (caller == NULL)
	{
		caller = MemoryContextAllocZero(self->fn_mcxt, sizeof(Caller));
		fmgr_info_cxt(get_opcode(castNode(OpExpr, self->fn_expr)->opno),
					  &caller->own, self->fn_mcxt);
		self->fn_extra = caller;
	}
	query = detoast_query(caller, PG_GETARG_DATUM(1), self->fn_mcxt);
	if (recheck_recall(caller->own.fn_oid, PG_GETARG_DATUM(0), query,
					   &distance))
		PG_RETURN_FLOAT8(distance);
	return FunctionCall2Coll(&caller->own, PG_GET_COLLATION(),
							 PG_GETARG_DATUM(0), query);
}
