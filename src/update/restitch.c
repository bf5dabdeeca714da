/*
 * restitch.c
 *	  RobustStitch on the stored graph.
 *
 * A build in partitions cannot join a query's answers while they lie in
 * different partitions, and inserted rows have never met the sample.  Both are
 * served by searching for a query and joining what it finds.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "backend/local_team.h"
#include "search/search.h"
#include "storage/links.h"
#include "update/restitch.h"
#include "update/vertex_copies.h"

/* Slots of the election that are applied between two pauses. */
#define APPLY_BATCH MAX_DEGREE

/*
 * Casts the votes of a round's query, for edges among its nearest vertices.
 * It leaves its garbage in the current memory context.
 */
void
restitch_vote(const Codes *codes, const float *placed,
			  const Election *election, uint32 number)
{
	const Store *store = codes->store;
	VertexCopies *copies = copies_create(store, copies_centre(codes));
	Search *search = search_begin_graph(codes, placed);
	Distances *between = palloc(sizeof(Distances));
	Neighbor nearest[MAX_ANSWERS] = {0};
	Stitch stitch = {0};

	/* The last of many answers have votes too slight to search on for. */
	while (search_next(search, Max((uint32) election->breadth,
								   store->meta.shape.build_list_size)))
	{
		int place = Min(stitch.count, election->breadth - 1);

		if (place < stitch.count && nearest[place].distance <= search->score)
			continue;
		stitch.count = place + 1;
		for (; place > 0 && nearest[place - 1].distance > search->score;
			 place--)
			nearest[place] = nearest[place - 1];
		nearest[place] = (Neighbor) {search->score, copies->count};
		copies_add(copies, search->id, search->node);
	}

	for (int i = 0; i < stitch.count; i++)
		stitch.answers[i] = nearest[i].id;
	copies_measure_answers(copies, &stitch, between);
	stitch_choose(between, &stitch);
	for (int i = 0; i < stitch.count; i++)
		stitch.answers[i] = copies->ids[nearest[i].id];
	election_cast(election, number, &stitch);
}

/* VACUUM may have marked some of the elected nodes since the votes. */
static void
drop_deleted(const Store *store, Elected *elected, DiskNode *scratch)
{
	int kept = 0;

	CHECK_FOR_INTERRUPTS();
	for (int i = 0; i < elected->count; i++)
		if (store_read_node(store, elected->to[i], scratch) &&
			node_is_linkable(scratch))
			elected->to[kept++] = elected->to[i];
	elected->count = kept;
}

/*
 * "removals" is Meta.removals from before the votes.  While that stands, a
 * VACUUM that has marked nodes since has yet to wait for our lock, and will
 * then repair our edges to them.
 */
static void
apply_slots(Store *store, const Election *election, TeamRange slots,
			uint64 removals)
{
	DiskNode *scratch = store_new_node(store);
	Elected *elected = palloc(APPLY_BATCH * sizeof(Elected));
	int count = 0;

	for (uint32 slot = slots.begin; slot < slots.end; slot++)
		count += election_count(
			election, slot, store->meta.shape.max_neighbors, &elected[count]);
	if (count == 0)
		return;

	store_lock(store->index, LOCK_WRITERS, ShareLock);
	store_refresh(store);
	for (int i = 0; i < count && store->meta.removals != removals; i++)
		drop_deleted(store, &elected[i], scratch);
	links_stitch(store, elected, count);
	store_unlock(store->index, LOCK_WRITERS, ShareLock);
}

/* Stitches a live index to at least one query.  "pause" is called often. */
void
restitch_live(Store *store, const float *placed, uint32 queries, Size memory,
			  void (*pause)(void))
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann stitch", ALLOCSET_DEFAULT_SIZES);
	Team team = team_measuring(1);
	MemoryContext caller;
	Election election;

	(void) election_alloc(&team, store->meta.rows, queries, memory);
	team = pausing_team(team.peak, pause);
	election = election_alloc(&team, store->meta.rows, queries, memory);

	caller = MemoryContextSwitchTo(context);
	for (Size first = 0; first < queries; first += election.queries)
	{
		uint32 count = Min(election.queries, queries - first);
		uint64 removals = store->meta.removals;

		team_foreach (&team, range, count, 1)
		{
			Codes codes;

			store_refresh(store);
			codes = codes_open(store, true);
			restitch_vote(&codes,
						  placed +
							  (first + range.begin) * store->meta.shape.width,
						  &election, range.begin);
			MemoryContextReset(context);
		}
		election_close(&team, &election, count);
		team_foreach (&team, range, election.size, APPLY_BATCH)
		{
			apply_slots(store, &election, range, removals);
			MemoryContextReset(context);
		}
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}
