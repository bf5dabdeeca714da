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
#include "utils/lsyscache.h"

#include "search/recheck.h"

PG_FUNCTION_INFO_V1(ooddiskann_measured_distance);

/* Its arguments' type keeps SQL from calling it. */
Datum
ooddiskann_measured_distance(PG_FUNCTION_ARGS)
{
	FmgrInfo *self = fcinfo->flinfo;
	Datum query = PointerGetDatum(PG_DETOAST_DATUM(PG_GETARG_DATUM(1)));
	FmgrInfo *own = self->fn_extra;
	double distance;

	if (own == NULL)
	{
		own = MemoryContextAlloc(self->fn_mcxt, sizeof(FmgrInfo));
		fmgr_info_cxt(get_opcode(castNode(OpExpr, self->fn_expr)->opno), own,
					  self->fn_mcxt);
		self->fn_extra = own;
	}
	if (recheck_recall(own->fn_oid, PG_GETARG_DATUM(0), query, &distance))
		PG_RETURN_FLOAT8(distance);
	return FunctionCall2Coll(own, PG_GET_COLLATION(), PG_GETARG_DATUM(0),
							 query);
}
