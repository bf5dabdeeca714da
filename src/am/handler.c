/*
 * handler.c
 *	  The library's entry point and the access method's handler.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "fmgr.h"

#include "am/cleanup.h"
#include "am/insert.h"
#include "cache/cleanup.h"
#include "catalog/options.h"
#include "catalog/sample_guard.h"
#include "catalog/sample_watch.h"
#include "catalog/settings.h"
#include "catalog/validate.h"
#include "compat.h"
#include "create/build.h"
#include "executor/demand.h"
#include "executor/scan.h"
#include "maintain/launcher.h"
#include "planner/cost.h"
#include "planner/custom_paths.h"
#include "planner/join_paths.h"
#include "planner/sort_key.h"
#include "planner/table_paths.h"
#include "update/vacuum.h"

PG_MODULE_MAGIC;

extern PGDLLEXPORT void _PG_init(void);

/*
 * A search or an insert allocates and frees up to a megabyte or so.  glibc
 * would hand that back to the kernel each time and fault it in again, until it
 * has seen one larger block freed.
 */
static void
keep_working_memory(void)
{
	pfree(palloc((Size) 2 * 1024 * 1024));
}

/* The variable does for our kernels what OPENBLAS_CORETYPE does for
 * OpenBLAS's. */
static void
select_kernels(void)
{
	const char *name = getenv("OODDISKANN_KERNELS");

	kernels_select();
	if (name != NULL && name[0] != '\0' && !kernels_select_named(name))
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("ooddiskann has no kernels \"%s\" for this CPU", name),
				errhint("Start the server without the environment variable "
						"OODDISKANN_KERNELS, and it will use \"%s\".",
						kernels.name));
}

void
_PG_init(void)
{
	keep_working_memory();
	select_kernels();
	options_init();
	settings_init();
	sample_guard_init();
	sample_watch_init();
	demand_init();
	custom_paths_init();
	table_paths_init();
	join_paths_init();
	sort_key_init();
	cache_cleanup_init();
	launcher_init();
}

PG_FUNCTION_INFO_V1(ooddiskann_handler);

Datum
ooddiskann_handler(PG_FUNCTION_ARGS)
{
	IndexAmRoutine *routine = makeNode(IndexAmRoutine);

	routine->amstrategies = METRICS;
	routine->amcanorderbyop = true;
	routine->amoptionalkey = true;
	routine->amusemaintenanceworkmem = true;
	routine->amparallelvacuumoptions = VACUUM_OPTION_PARALLEL_BULKDEL;
	compat_can_build_parallel(routine);

	routine->ambuild = oodbuild;
	routine->ambuildempty = oodbuildempty;
	routine->ambuildphasename = oodbuildphasename;
	routine->aminsert = oodinsert;
	routine->ambulkdelete = oodbulkdelete;
	routine->amvacuumcleanup = oodvacuumcleanup;
	routine->amcostestimate = oodcostestimate;
	routine->amoptions = options_parse;
	routine->amvalidate = oodvalidate;
	routine->ambeginscan = oodbeginscan;
	routine->amrescan = oodrescan;
	routine->amgettuple = oodgettuple;
	routine->amendscan = oodendscan;
	PG_RETURN_POINTER(routine);
}
