/*
 * format1.c
 *	  Reading the metapage of format 1.
 *
 * It is the start of today's, except in two places.  The one that is now
 * built_version and backlog_count said when an insert should train, and the
 * one from old_model on held a single calibration, for every query.
 */
#include "postgres.h"

#include <math.h>

#include "storage/format1.h"

typedef struct Format1Calibration
{
	uint64 rows;
	uint32 queries;
	uint32 unused;
	float4 recall[EFFORT_STEPS];
} Format1Calibration;

StaticAssertDecl(offsetof(Meta, old_model) + sizeof(Format1Calibration) ==
					 offsetof(Meta, code_changes),
				 "format 1's other fields keep their places");

/* "meta" may be "contents". */
void
format1_convert(const void *contents, Meta *meta)
{
	QueryKind *kind = &meta->calibration.kinds[0];
	Format1Calibration old;

	memmove(meta, contents, FORMAT1_META_SIZE);
	memset(&meta->calibration, 0, sizeof(Meta) - FORMAT1_META_SIZE);
	memcpy(&old, (char *) meta + offsetof(Meta, old_model), sizeof(old));
	memset((char *) meta + offsetof(Meta, old_model), 0, sizeof(old));
	meta->version = FORMAT_VERSION;
	meta->built_version = 1;
	meta->backlog_count = 0;
	meta->upkeep.added_at_stitching = meta->added_rows;

	/* It did not count the rows added since; those it lacked were. */
	meta->calibration.rows = old.rows;
	meta->calibration.added_rows =
		Min(meta->added_rows, old.rows - Min(old.rows, meta->built_rows));
	kind->judges = old.queries;
	kind->queries = Max(old.queries, meta->sample_rows);
	kind->radius = kind->error = kind->reach = INFINITY;
	kind->least_reach = -INFINITY;
	memcpy(kind->recall, old.recall, sizeof(old.recall));
}
