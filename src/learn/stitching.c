/*
 * stitching.c
 *	  RobustStitch on the stored graph.
 *
 * A build in partitions cannot join a query's answers while they lie in
 * different partitions, and inserted rows have never met the sample.  Both are
 * served by searching for a query and joining what it finds.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "search/search.h"
#include "storage/links.h"
#include "graph/top_k.h"
#include "learn/stitching.h"
#include "update/vertex_copies.h"

typedef struct Stitcher
{
	Team *team;
	Store *store;
	const Codes *build_codes;
	const VectorSource *queries;
	uint64 removals;	   /* of the metapage, before any vote */
	MemoryContext scratch; /* current, and reset for each query or batch */
} Stitcher;

/* Chooses edges among a query's nearest vertices. */
static const Stitch *
stitch_answers(const Codes *codes, const float *placed, int breadth)
{
	const Store *store = codes->store;
	VertexCopies *copies = copies_create(store, copies_centre(codes));
	Search *search = search_begin_graph(codes, placed);
	Distances *between = palloc(sizeof(Distances));
	uint64 nearest[MAX_ANSWERS] = {0};
	Stitch *stitch = palloc0(sizeof(Stitch));

	top_k_reset(nearest, breadth);

	/* The last of many answers have votes too slight to search on for. */
	while (search_next(
		search, Max((uint32) breadth, store->meta.shape.build_list_size)))
		if (top_k_offer(nearest, breadth,
						(Neighbor) {search->score, copies->count}))
			copies_add(copies, search->id, search->node);

	stitch->count = top_k_finish(nearest, breadth, stitch->answers);
	copies_measure_answers(copies, stitch, between);
	stitch_choose(between, stitch);
	for (int i = 0; i < stitch->count; i++)
		stitch->answers[i] = copies->ids[stitch->answers[i]];
	return stitch;
}

static const Stitch *
answer_query(void *arg, uint32 number, int breadth)
{
	const Stitcher *stitcher = arg;
	const VectorSource *queries = stitcher->queries;
	float *placed;
	Codes codes;

	MemoryContextReset(stitcher->scratch);
	team_advance(stitcher->team, number, queries->count);
	placed = palloc(queries->width * sizeof(float));
	queries->read(queries, number, placed);
	if (stitcher->build_codes != NULL)
		return stitch_answers(stitcher->build_codes, placed, breadth);
	store_refresh(stitcher->store);
	codes = codes_open(stitcher->store, true);
	return stitch_answers(&codes, placed, breadth);
}

/* VACUUM may have marked some of the wanted nodes since the votes. */
static void
drop_deleted(const Store *store, WantedEdges *wanted, DiskNode *scratch)
{
	int kept = 0;

	CHECK_FOR_INTERRUPTS();
	for (int i = 0; i < wanted->count; i++)
		if (store_read_node(store, wanted->to[i], scratch) &&
			node_is_linkable(scratch))
			wanted->to[kept++] = wanted->to[i];
	wanted->count = kept;
}

/*
 * While Meta.removals stands as before the votes, a VACUUM that has marked
 * nodes since has yet to wait for our lock, and will then repair our edges to
 * them.
 */
static void
add_logged(const Stitcher *stitcher, WantedEdges *wanted, int count)
{
	Store *store = stitcher->store;
	DiskNode *scratch = store_new_node(store);

	store_lock(store->index, LOCK_WRITERS, ShareLock);
	store_refresh(store);
	if (store->meta.removals != stitcher->removals)
		for (int i = 0; i < count; i++)
			drop_deleted(store, &wanted[i], scratch);
	links_stitch(store, wanted, count);
	store_unlock(store->index, LOCK_WRITERS, ShareLock);
}

static void
add_unlogged(const Store *store, const WantedEdges *wanted)
{
	Buffer buffer =
		store_read_page(store, layout_node_block(&store->layout, wanted->id),
						PAGE_NODES, BUFFER_LOCK_EXCLUSIVE);
	DiskNode *node =
		store_checked_node(store, BufferGetPage(buffer), wanted->id);

	if (wanted_edges_add(wanted, node_edges(node),
						 store->meta.shape.max_neighbors, false))
	{
		node_seal(node, &store->layout, wanted->id);
		MarkBufferDirty(buffer);
	}
	UnlockReleaseBuffer(buffer);
}

static void
join_answers(void *arg, const Votes *votes, TeamRange slots)
{
	const Stitcher *stitcher = arg;
	int max_degree = stitcher->store->meta.shape.max_neighbors;
	WantedEdges *wanted;
	int count = 0;

	MemoryContextReset(stitcher->scratch);
	wanted = palloc(APPLY_BATCH * sizeof(WantedEdges));
	for (uint32 slot = slots.begin; slot < slots.end; slot++)
		count += votes_count(votes, slot, max_degree, &wanted[count]);
	if (stitcher->build_codes != NULL)
		for (int i = 0; i < count; i++)
			add_unlogged(stitcher->store, &wanted[i]);
	else if (count > 0)
		add_logged(stitcher, wanted, count);
}

/* Allocates on a measuring team as stitching_run() would. */
void
stitching_measure(Team *team, uint64 rows, uint32 queries, Size memory)
{
	Size mark = team->used;

	if (queries > 0)
		(void) votes_alloc(team, rows, queries, memory);
	team->used = mark;
}

/*
 * Called by every member, with at least one query.  A build passes its codes,
 * and logs the pages itself afterwards; a live index passes NULL.
 */
void
stitching_run(Team *team, Store *store, const Codes *build_codes,
			  const VectorSource *queries, Size memory)
{
	Size mark = team->used;
	Votes votes = votes_alloc(team, store->meta.rows, queries->count, memory);
	Stitcher stitcher = {team,
						 store,
						 build_codes,
						 queries,
						 store->meta.removals,
						 AllocSetContextCreate(CurrentMemoryContext,
											   "ooddiskann stitch",
											   ALLOCSET_DEFAULT_SIZES)};
	MemoryContext caller = MemoryContextSwitchTo(stitcher.scratch);

	stitch_in_rounds(team, &votes, queries->count,
					 &(StitchTarget) {answer_query, join_answers, &stitcher});
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(stitcher.scratch);
	team->used = mark;
}
