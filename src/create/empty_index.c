/*
 * empty_index.c
 *	  An index without rows: a build's first page, and an init fork.
 */
#include "postgres.h"

#include "catalog/options.h"
#include "create/build.h"
#include "create/empty_index.h"
#include "create/state.h"

/*
 * The index keeps a fiftieth as many queries as it has rows, but at least
 * what fits in this, since a small table may be about to grow.
 */
#define KEPT_BYTES (4 * 1024 * 1024)
#define KEPT_SHARE 50

Meta
empty_meta(Relation index)
{
	Meta meta = {.magic = FORMAT_MAGIC,
				 .version = FORMAT_VERSION,
				 .shape = options_shape(index),
				 .nblocks = 1,
				 .spine = NO_NODE,
				 .free_nodes = NO_NODE,
				 .generation = 1,
				 .built_version = FORMAT_VERSION};

	for (int kind = 0; kind < ROW_LISTS; kind++)
		meta.lists[kind] = (RowList) {InvalidBlockNumber, InvalidBlockNumber};
	if (!pg_strong_random(&meta.build_id, sizeof(meta.build_id)))
		ereport(ERROR, errcode(ERRCODE_INTERNAL_ERROR),
				errmsg("could not generate a random number for index \"%s\"",
					   RelationGetRelationName(index)));
	return meta;
}

/* An init fork is logged although its relation is not. */
static void
seal_and_write(Relation index, ForkNumber fork, BlockNumber block, Page page)
{
	page_seal(page, block);
	write_page(index, fork, block, page,
			   fork == INIT_FORKNUM || RelationNeedsWAL(index));
}

void
write_meta(Relation index, ForkNumber fork, const Meta *meta)
{
	PGAlignedBlock page;

	page_init(page.data, PAGE_META);
	*page_meta(page.data) = *meta;
	seal_and_write(index, fork, META_BLOCK, page.data);
}

/* How many of a sample's queries to store, the held-out included. */
uint32
queries_to_keep(const Meta *meta, uint32 queries, uint64 rows)
{
	uint64 wanted = Max(KEPT_BYTES / (meta->shape.width * sizeof(float)),
						rows / KEPT_SHARE);

	return Min(queries, meta->held_out + wanted);
}

/*
 * Lays out the pages that blob_write(), which knows only the main fork, would.
 */
static void
copy_sample(const Store *built, Meta *meta)
{
	Blob *blob = &meta->sample;
	PGAlignedBlock page;

	meta->sample_rows = built->meta.sample_rows;
	meta->held_out = built->meta.held_out;
	blob->size = (uint64) queries_to_keep(meta, store_kept_queries(built), 0) *
				 meta->shape.width * sizeof(float);

	for (uint64 done = 0; done < blob->size; done += PAGE_CAPACITY)
	{
		if (layout_is_code_block(&built->layout, meta->nblocks))
		{
			page_init(page.data, PAGE_CODES);
			page_trailer(page.data)->stamp = meta->generation;
			seal_and_write(built->index, INIT_FORKNUM, meta->nblocks++,
						   page.data);
		}
		page_init(page.data, PAGE_BLOB);
		store_read_blob(built, &built->meta.sample, done,
						Min(blob->size - done, PAGE_CAPACITY),
						PageGetContents(page.data));
		seal_and_write(built->index, INIT_FORKNUM, meta->nblocks++, page.data);
		blob->pages++;
	}
}

/*
 * Writes the state to which a crash resets an unlogged index.  The server has
 * just built the main fork, so the sample need not be read again.
 */
void
oodbuildempty(Relation index)
{
	Store *built = store_open(index);
	Meta meta = empty_meta(index);

	/* A fork grows by one block at a time, so this one comes first too. */
	write_meta(index, INIT_FORKNUM, &meta);
	copy_sample(built, &meta);
	write_meta(index, INIT_FORKNUM, &meta);
}
