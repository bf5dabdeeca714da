/*
 * stitch_partitions.c
 *	  Stitching the sample's answers across partitions, on the stored graph.
 *
 * A page changes dozens of times here, and nobody else can see the index yet,
 * so each is logged once, at the end.
 */
#include "postgres.h"

#include "access/xloginsert.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "create/state.h"
#include "storage/links.h"
#include "update/restitch.h"

/* Queries searched for at once, before their answers are joined. */
#define STITCH_BATCH 64

void
stitch_partitions_measure(Team *team, const BuildShared *shared)
{
	Size mark = team->used;

	if (shared->plan.stitch_queries > 0)
		(void) team_alloc(team, STITCH_BATCH, sizeof(Stitch));
	team->used = mark;
}

static void
join_answer(const Store *store, const Stitch *stitch, int place)
{
	NodeId id = stitch->answers[place];
	Buffer buffer =
		store_read_page(store, layout_node_block(&store->layout, id),
						PAGE_NODES, BUFFER_LOCK_EXCLUSIVE);
	DiskNode *node = store_checked_node(store, BufferGetPage(buffer), id);

	if (stitch_apply(stitch, place, node_edges(node),
					 store->meta.shape.max_neighbors))
	{
		node_seal(node, &store->layout, id);
		MarkBufferDirty(buffer);
	}
	UnlockReleaseBuffer(buffer);
	CHECK_FOR_INTERRUPTS();
}

/* Each member changes its own pages, in order, so the team does not matter. */
static void
join_answers(const Store *store, const Stitch *stitches, uint32 count,
			 uint32 share, uint32 shares)
{
	for (const Stitch *stitch = stitches; count-- > 0; stitch++)
		for (int place = 0; place < stitch->count; place++)
			if (stitch->answers[place] / store->layout.page_nodes % shares ==
				share)
				join_answer(store, stitch, place);
}

/* log_newpage_range() would pin 32 buffers a member, which may be all. */
static void
log_pages(Relation index, TeamRange blocks)
{
	for (BlockNumber block = blocks.begin; block < blocks.end; block++)
	{
		Buffer buffer = ReadBuffer(index, block);

		LockBuffer(buffer, BUFFER_LOCK_EXCLUSIVE);
		START_CRIT_SECTION();
		MarkBufferDirty(buffer);
		log_newpage_buffer(buffer, true);
		END_CRIT_SECTION();
		UnlockReleaseBuffer(buffer);
	}
}

/* Ends by logging the pages, which write_nodes() has left unlogged. */
void
stitch_partitions(Team *team, const Build *build, const Store *store,
				  const Codes *codes)
{
	const BuildShared *shared = build->shared;
	uint32 queries = shared->plan.stitch_queries;
	Size mark = team->used;
	Stitch *stitches = team_alloc(team, STITCH_BATCH, sizeof(Stitch));
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann stitch", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	progress_phase(team, PHASE_STITCH, queries);
	for (uint32 first = 0; first < queries; first += STITCH_BATCH)
	{
		uint32 count = Min(STITCH_BATCH, queries - first);

		team_foreach (team, range, count, 1)
		{
			float *query = palloc(shared->meta.shape.width * sizeof(float));

			spill_read(&build->spills[SPILL_QUERIES],
					   shared->meta.held_out + first + range.begin, 1, query);
			restitch_choose(codes, query,
							stitch_breadth(shared->plan.rows, queries),
							&stitches[range.begin]);
			MemoryContextReset(context);
		}
		team_foreach (team, range, team->size, 1)
			join_answers(store, stitches, count, range.begin, team->size);
		team_advance(team, first + count, queries);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);

	if (RelationNeedsWAL(build->index))
		team_foreach (team, range, store->meta.nblocks, 64)
			log_pages(build->index, range);
	team->used = mark;
}
