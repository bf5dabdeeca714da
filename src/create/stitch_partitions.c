/*
 * stitch_partitions.c
 *	  Stitching the sample's answers across partitions, on the stored graph.
 *
 * A page changes many times here, and nobody else can see the index yet,
 * so each is logged once, at the end.
 */
#include "postgres.h"

#include "access/xloginsert.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "create/state.h"
#include "storage/links.h"
#include "update/restitch.h"

static Election
allocate(Team *team, const BuildPlan *plan)
{
	return election_alloc(team, plan->rows, plan->stitch_queries,
						  plan->stitch_memory);
}

void
stitch_partitions_measure(Team *team, const BuildShared *shared)
{
	Size mark = team->used;

	if (shared->plan.stitch_queries > 0)
		(void) allocate(team, &shared->plan);
	team->used = mark;
}

static void
join_answers(const Store *store, const Election *election, uint32 slot)
{
	int max_degree = store->meta.shape.max_neighbors;
	Elected elected;
	Buffer buffer;
	DiskNode *node;

	if (!election_count(election, slot, max_degree, &elected))
		return;
	buffer =
		store_read_page(store, layout_node_block(&store->layout, elected.id),
						PAGE_NODES, BUFFER_LOCK_EXCLUSIVE);
	node = store_checked_node(store, BufferGetPage(buffer), elected.id);
	if (elected_apply(&elected, node_edges(node), max_degree, false))
	{
		node_seal(node, &store->layout, elected.id);
		MarkBufferDirty(buffer);
	}
	UnlockReleaseBuffer(buffer);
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
	Election election = allocate(team, &shared->plan);
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann stitch", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	progress_phase(team, PHASE_STITCH, queries);
	for (uint32 first = 0; first < queries; first += election.queries)
	{
		uint32 count = Min(election.queries, queries - first);

		team_foreach (team, range, count, 1)
		{
			float *query = palloc(shared->meta.shape.width * sizeof(float));

			spill_read(&build->spills[SPILL_QUERIES],
					   shared->meta.held_out + first + range.begin, 1, query);
			(void) frame_place_query(&store->frame, query, query);
			restitch_vote(codes, query, &election, range.begin);
			MemoryContextReset(context);
			team_advance(team, first + range.end, queries);
		}
		election_close(team, &election, count);
		team_foreach (team, range, election.size, 256)
			for (uint32 slot = range.begin; slot < range.end; slot++)
				join_answers(store, &election, slot);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);

	if (RelationNeedsWAL(build->index))
		team_foreach (team, range, store->meta.nblocks, 64)
			log_pages(build->index, range);
	team->used = mark;
}
