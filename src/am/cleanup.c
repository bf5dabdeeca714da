/*
 * cleanup.c
 *	  VACUUM's last call to the index.
 *
 * It stands in for the background worker where that cannot come: to a
 * temporary index, or to a server with no free slot.
 */
#include "postgres.h"

#include "access/xact.h"

#include "am/cleanup.h"
#include "backend/subtransaction.h"
#include "cache/area.h"
#include "catalog/settings.h"
#include "compat.h"
#include "maintain/launcher.h"
#include "maintain/pass.h"
#include "update/bypass.h"

static void
pause_for_costs(void)
{
	compat_vacuum_delay_point();
}

static void
run_pass(void *index)
{
	(void) maintenance_run(index, &(Maintainer) {.pause = pause_for_costs});
}

/* A failure here must not keep the table from being frozen. */
static void
maintain_instead(Relation index)
{
	ErrorData *error = NULL;

	if (IsInParallelMode())
		run_pass(index);
	else
		error = try_in_subtransaction(run_pass, index);
	area_end_wait(RelationGetRelid(index));
	if (error == NULL)
		return;
	if (!RelationUsesLocalBuffers(index))
		area_note_failure(RelationGetRelid(index), RelationLocator(index),
						  error->message);
	ereport(WARNING, errcode(error->sqlerrcode),
			errmsg("could not maintain index \"%s\": %s",
				   RelationGetRelationName(index), error->message),
			error->hint ? errhint("%s", error->hint) : 0);
}

IndexBulkDeleteResult *
oodvacuumcleanup(IndexVacuumInfo *info, IndexBulkDeleteResult *stats)
{
	Store *store;

	if (info->analyze_only)
		return stats;
	if (stats == NULL)
		stats = vacuum_bypassed_rows(info);
	store = store_open(info->index);
	if (stats == NULL)
	{
		stats = palloc0(sizeof(IndexBulkDeleteResult));
		stats->num_index_tuples =
			(double) (store->meta.rows + store->meta.listed_rows);
	}
	if (ooddiskann_auto_maintain && due_steps(store) != 0 &&
		(RelationUsesLocalBuffers(info->index) || !launcher_start_worker()))
		maintain_instead(info->index);
	stats->num_pages = RelationGetNumberOfBlocks(info->index);
	return stats;
}
