/*
 * settings.c
 *	  Configuration parameters.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/guc.h"

#include "cache/extents.h"
#include "catalog/settings.h"
#include "compat.h"
#include "storage/direct_io.h"

/*
 * The library may first be loaded during a parallel query, where the server
 * would otherwise refuse to take over the values that the session has set.
 */
#define FLAGS GUC_ALLOW_IN_PARALLEL

int ooddiskann_search_list_size;
double ooddiskann_target_recall;
int ooddiskann_scan_order;
bool ooddiskann_auto_maintain;
double ooddiskann_capture_rate;
int ooddiskann_io_method;
int ooddiskann_beam_width;
bool ooddiskann_enable_top_n = true;

/*
 * In kilobytes: as much as shared_buffers, or twice as much on a small server.
 * effective_cache_size would say more, but any user can change that.
 */
static int
default_cache_size(void)
{
	int64 buffers = (int64) NBuffers * (BLCKSZ / 1024);
	int64 doubled = Min(Max(2 * buffers, 32 * 1024), 1024 * 1024);

	return (int) Min(Max(buffers, doubled), MAX_KILOBYTES);
}

void
settings_init(void)
{
	static const struct config_enum_entry io_methods[] = {
		{"auto", IO_AUTO},
		{"buffered", IO_BUFFERED},
		{"libaio", IO_LIBAIO},
		{NULL}};
	static const struct config_enum_entry scan_orders[] = {
		{"strict", SCAN_STRICT},
		{"skipping", SCAN_SKIPPING},
		{"relaxed", SCAN_RELAXED},
		/* The values of hnsw.iterative_scan. */
		{"strict_order", SCAN_STRICT, true},
		{"relaxed_order", SCAN_RELAXED, true},
		{"off", SCAN_STRICT, true},
		{NULL}};

	DefineCustomIntVariable(
		"ooddiskann.search_list_size", "Sets the search effort.",
		"0 takes the index's option, else its calibration, else 100.",
		&ooddiskann_search_list_size, 0, 0, MAX_LIST_SIZE, PGC_USERSET, FLAGS,
		NULL, NULL, NULL);
	DefineCustomRealVariable(
		"ooddiskann.target_recall",
		"Sets the recall at 10 for which a calibrated index picks its effort.",
		NULL, &ooddiskann_target_recall, 0.95, 0.01, 1, PGC_USERSET, FLAGS,
		NULL, NULL, NULL);
	DefineCustomIntVariable(
		"ooddiskann.beam_width",
		"Sets the number of reads in flight when pages are not cached.", NULL,
		&ooddiskann_beam_width, 4, 1, MAX_BATCH, PGC_USERSET, FLAGS, NULL,
		NULL, NULL);
	DefineCustomEnumVariable("ooddiskann.io_method",
							 "Selects how pages that are not cached are read.",
							 NULL, &ooddiskann_io_method, IO_AUTO, io_methods,
							 PGC_USERSET, FLAGS, NULL, NULL, NULL);
	DefineCustomEnumVariable(
		"ooddiskann.scan_order",
		"Selects how a cursor with no LIMIT gets its rows.", NULL,
		&ooddiskann_scan_order, SCAN_STRICT, scan_orders, PGC_USERSET, FLAGS,
		NULL, NULL, NULL);
	DefineCustomBoolVariable(
		"ooddiskann.enable_top_n",
		"Enables the planner's use of top-N plans for filters and joins.",
		NULL, &ooddiskann_enable_top_n, true, PGC_USERSET, FLAGS | GUC_EXPLAIN,
		NULL, NULL, NULL);
	DefineCustomIntVariable(
		"ooddiskann.cache_size",
		"Sets the most shared memory for all indexes together.", NULL,
		&ooddiskann_cache_size, default_cache_size(), 0, MAX_KILOBYTES,
		PGC_SUSET, FLAGS | GUC_UNIT_KB, NULL, NULL, NULL);
	DefineCustomRealVariable(
		"ooddiskann.capture_rate",
		"Sets the share of queries that are considered for a future sample.",
		NULL, &ooddiskann_capture_rate, 0, 0, 1, PGC_SUSET, FLAGS, NULL, NULL,
		NULL);
	DefineCustomBoolVariable(
		"ooddiskann.auto_maintain",
		"Starts a background worker when an index needs maintenance.", NULL,
		&ooddiskann_auto_maintain, true, PGC_SIGHUP, FLAGS, NULL, NULL, NULL);
	MarkGUCPrefixReserved("ooddiskann");
}
