/*
 * format_old.c
 *	  Reading the metapages of earlier formats.
 *
 * This file alone knows their layouts, or tests a version.  Other pages have
 * not changed, except that format 1 has what FEATURE_BARE_CODES describes.
 *
 * Format 2 keeps the calibration and the backlog in its metapage.  Format 1
 * has no backlog, and one curve of recall for all queries.  Whoever reads such
 * a page gets its contents in today's shape, and change.c stores them so.
 */
#include "postgres.h"

#include <math.h>

#include "storage/format_old.h"

#define OLD_EFFORT_STEPS 40

/* Both formats are like today's up to here, but for two fields. */
#define COMMON_SIZE 192

typedef struct Format1Calibration
{
	uint64 rows;
	uint32 queries;
	uint32 unused;
	float4 recall[OLD_EFFORT_STEPS];
} Format1Calibration;

typedef struct Format2Upkeep
{
	Blob old_model;
	int64 finished_at;
	int64 started_at;
	uint32 unfinished;
	uint32 unrecoded;
	uint64 added_at_training;
	uint64 added_at_stitching;
	uint64 misfits;
	uint32 learned_queries;
	uint32 unused;
	uint64 removals;
	NodeId entry_points[24]; /* hints that are no longer used */
} Format2Upkeep;

typedef struct Format2Kind
{
	uint32 held_out;
	uint32 queries;
	float4 inner_radius;
	float4 radius;
	float4 error;
	float4 least_reach;
	float4 reach;
	float4 recall[OLD_EFFORT_STEPS];
	float4 centre[64];
} Format2Kind;

typedef struct OldMeta
{
	char common[COMMON_SIZE];
	union
	{
		Format1Calibration format1;
		Format2Upkeep format2;
	};
	uint64 code_changes;
	uint64 code_log_end;
	uint32 code_log[128];
	LongVertex longest[16];

	/* Format 1 ends here. */
	uint64 calibrated_rows;
	uint64 calibrated_added_rows;
	Format2Kind kinds[3];
	uint32 padding;
	NodeId backlog[1440];
} OldMeta;

#define FORMAT1_META_SIZE offsetof(OldMeta, calibrated_rows)

StaticAssertDecl(FORMAT1_META_SIZE == 1024 && sizeof(OldMeta) == 8136,
				 "OldMeta is on disk");
StaticAssertDecl(offsetof(Meta, old_model) == COMMON_SIZE &&
					 CODE_LOG_SIZE == 128 && LONGEST_VERTICES == 16 &&
					 MAX_BACKLOG >= 1440 && QUERY_KINDS >= 3 &&
					 EFFORT_STEPS == OLD_EFFORT_STEPS && SKETCH_WIDTH == 64,
				 "these parts are copied as they are");

static const OldMeta *
old_meta(Page page)
{
	return (const OldMeta *) PageGetContents(page);
}

static bool
is_format(Page page, uint32 version)
{
	return page_meta(page)->version == version;
}

/* False if it is another release's, whose other fields may mean anything. */
bool
meta_page_is_readable(Page page)
{
	return meta_page_is_old(page) || is_format(page, FORMAT_VERSION);
}

bool
meta_page_is_old(Page page)
{
	return is_format(page, 1) || is_format(page, 2);
}

/* The bytes of its contents. */
Size
meta_page_size(Page page)
{
	if (is_format(page, 1))
		return FORMAT1_META_SIZE;
	return is_format(page, 2) ? sizeof(OldMeta) : sizeof(Meta);
}

static void
convert_upkeep(const Format2Upkeep *old, Meta *meta)
{
	meta->old_model = old->old_model;
	meta->upkeep = (Upkeep) {.finished_at = old->finished_at,
							 .started_at = old->started_at,
							 .unfinished = old->unfinished,
							 .unrecoded = old->unrecoded,
							 .added_at_training = old->added_at_training,
							 .misfits = old->misfits,
							 .learned_queries = old->learned_queries};
	meta->removals = old->removals;
}

/*
 * Returns a metapage's contents in today's format: in the page, or else in
 * "room", where they name no page for the backlog or the calibration.
 */
const Meta *
meta_page_read(Page page, Meta *room)
{
	const OldMeta *old = old_meta(page);

	if (!meta_page_is_old(page))
		return page_meta(page);
	memset(room, 0, sizeof(Meta));
	memcpy(room, old->common, COMMON_SIZE);
	room->version = FORMAT_VERSION;
	room->code_changes = old->code_changes;
	room->code_log_end = old->code_log_end;
	memcpy(room->code_log, old->code_log, sizeof(old->code_log));
	memcpy(room->longest, old->longest, sizeof(old->longest));

	if (is_format(page, 1))
	{
		/* These two said when an insert should train. */
		room->built_version = 1;
		room->backlog_count = 0;
	}
	else
		convert_upkeep(&old->format2, room);

	/* Only a build ran APQ, and only with a hundred queries. */
	room->accurate =
		room->trained && room->generation == 1 &&
		room->sample.size >= 100 * sizeof(float4) * room->shape.width;

	/* Format 2 took over such indexes without rewriting their codes. */
	if (room->built_version == 1)
		room->features = FEATURE_BARE_CODES;
	return room;
}

/* The page must have passed check_page(). */
void
old_meta_page_backlog(Page page, Backlog *backlog)
{
	backlog->count = is_format(page, 1) ? 0 : page_meta(page)->backlog_count;
	memcpy(backlog->ids, old_meta(page)->backlog,
		   backlog->count * sizeof(NodeId));
}

static void
read_format1_calibration(Page page, Calibration *calibration)
{
	const Format1Calibration *old = &old_meta(page)->format1;
	const Meta *common = page_meta(page);
	QueryKind *kind = &calibration->kinds[0];

	/* It did not count the rows added since; those it lacked were. */
	kind->measured_at.rows = old->rows;
	kind->measured_at.added_rows = Min(
		common->added_rows, old->rows - Min(old->rows, common->built_rows));
	calibration->shaped_at = kind->measured_at;
	kind->held_out = old->queries;
	kind->learned = Max(old->queries, common->sample_rows);
	kind->radius = kind->error = kind->reach = INFINITY;
	kind->least_reach = -INFINITY;
	memcpy(kind->recall[0], old->recall, sizeof(old->recall));
}

void
old_meta_page_calibration(Page page, Calibration *calibration)
{
	const OldMeta *old = old_meta(page);

	memset(calibration, 0, sizeof(Calibration));
	if (is_format(page, 1))
	{
		read_format1_calibration(page, calibration);
		return;
	}
	calibration->shaped_at =
		(RowCounts) {old->calibrated_rows, old->calibrated_added_rows};
	for (Size i = 0; i < lengthof(old->kinds); i++)
	{
		const Format2Kind *from = &old->kinds[i];
		QueryKind *kind = &calibration->kinds[i];

		*kind = (QueryKind) {.measured_at = calibration->shaped_at,
							 .held_out = from->held_out,
							 .learned = from->queries,
							 .inner_radius = from->inner_radius,
							 .radius = from->radius,
							 .error = from->error,
							 .least_reach = from->least_reach,
							 .reach = from->reach};
		memcpy(kind->recall[0], from->recall, sizeof(from->recall));
		memcpy(kind->centre, from->centre, sizeof(from->centre));
	}
}
