/*
 * finish.c
 *	  What follows the nodes: the centre, model, kept queries and row lists.
 */
#include "postgres.h"

#include "create/empty_index.h"
#include "create/state.h"
#include "storage/change.h"
#include "storage/row_list.h"

static Blob
keep_queries(Store *store, const Build *build)
{
	const BuildShared *shared = build->shared;
	const Spill *spill = &build->spills[SPILL_QUERIES];
	uint32 step = PAGE_CAPACITY * 8 / spill->record_size;
	uint32 count =
		queries_to_keep(&shared->meta, shared->queries, shared->plan.rows);
	char *queries = palloc(step * spill->record_size);
	Blob blob = {0};

	for (uint32 first = 0; first < count; first += step)
	{
		uint32 part = Min(step, count - first);

		spill_read(spill, first, part, queries);
		blob_write(store, &blob, blob.size, queries, part * spill->record_size,
				   0);
	}
	pfree(queries);
	return blob;
}

static void
list_rows(Store *store, const Build *build, const RangeResult *range)
{
	SpooledRow *spooled = palloc(ROWS_PER_PAGE * sizeof(SpooledRow));
	ItemPointerData rows[ROWS_PER_PAGE];

	for (uint64 done = 0; done < range->counts[SPOOL_LISTED];)
	{
		Size part = Min(ROWS_PER_PAGE, range->counts[SPOOL_LISTED] - done);

		spill_read(&build->spools[range->member][SPOOL_LISTED],
				   range->offsets[SPOOL_LISTED] + done, part, spooled);
		for (int kind = 0; kind < ROW_LISTS; kind++)
		{
			int count = 0;

			for (Size i = 0; i < part; i++)
				if (spooled[i].list == kind)
					rows[count++] = spooled[i].row;
			row_list_add(store, kind, rows, count);
		}
		done += part;
	}
	pfree(spooled);
}

/*
 * Completes the index, whose nodes shared->meta describes.  "encoder" may be
 * NULL.  From here on the metapage is the truth.
 */
void
finish_index(Build *build, const Encoder *encoder)
{
	const BuildShared *shared = build->shared;
	Meta done = shared->meta;
	Store *store = store_open(build->index);
	Change change = change_begin(store);

	/* The metapage may not name nodes until it can name their centre too. */
	change_meta(&change)->nblocks = done.nblocks;
	change_commit(&change);

	if (shared->plan.rows > 0)
		blob_write(store, &done.centre, 0, shared->centre,
				   done.shape.width * sizeof(float), 0);
	if (encoder != NULL)
	{
		const Quantizer *quantizer = encoder_quantizer(encoder);

		blob_write(store, &done.model, 0, quantizer, quantizer_size(quantizer),
				   done.generation);
		done.trained = true;
		done.accurate = encoder_is_accurate(encoder);
		done.trained_rows = shared->plan.rows;
	}
	done.sample = keep_queries(store, build);
	done.rows = done.built_rows = shared->plan.rows;
	done.partitions = shared->plan.partitions;

	change = change_begin(store);
	done.nblocks = change_meta(&change)->nblocks;
	*change.meta = done;
	change_commit(&change);

	for (uint32 i = 0; i < shared->nranges; i++)
		list_rows(store, build, &shared->ranges[i]);
}
