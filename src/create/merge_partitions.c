/*
 * merge_partitions.c
 *	  Turning the partitions' graphs into one graph over nodes.
 *
 * A partition's Links are in the order of its members, and pages want them by
 * node.  Writing each to its place would take a system call a row.  So nodes
 * are divided into shelves, of as many as a partition can hold.  The Links are
 * first dealt to their shelves, and each shelf is then arranged in memory.
 */
#include "postgres.h"

#include "create/state.h"
#include "graph/neighbors.h"

typedef struct Merger
{
	Team *team;
	const Build *build;
	uint32 shelves;
	Size links_size;

	NodeId *nodes;	/* by member */
	uint32 *places; /* by member: in "sorted" */
	char *sorted;	/* one side of a partition by shelf, or a shelf by node */
	uint32 *ends;	/* by shelf: of its part of "sorted" */
	uint32 *dealt[SIDES]; /* by shelf: how many Links it has so far */

	/* This member's own, for one step. */
	uint32 *rows;
	char *records;
} Merger;

static Merger
allocate(Team *team, const BuildShared *shared)
{
	const BuildPlan *plan = &shared->plan;
	Merger merger = {.team = team,
					 .shelves = (plan->rows - 1) / plan->capacity + 1,
					 .links_size = links_size(&shared->meta.shape)};

	merger.nodes = team_alloc(team, plan->capacity, sizeof(NodeId));
	merger.places = team_alloc(team, plan->capacity, sizeof(uint32));
	merger.sorted = team_alloc(team, plan->capacity, merger.links_size);
	merger.ends = team_alloc(team, merger.shelves, sizeof(uint32));
	for (Side side = HOME; side < SIDES; side++)
		merger.dealt[side] = team_alloc(team, merger.shelves, sizeof(uint32));
	merger.rows = team_alloc_own(team, plan->step_rows, sizeof(uint32));
	merger.records = team_alloc_own(team, plan->step_rows, merger.links_size);
	return merger;
}

void
merge_measure(Team *team, const BuildShared *shared)
{
	Size mark = team->used;

	(void) allocate(team, shared);
	team->used = mark;
}

static Links *
links_at(const Merger *merger, char *array, Size place)
{
	return (Links *) (array + place * merger->links_size);
}

static const Spill *
shelves_of(const Merger *merger, Side side)
{
	return &merger->build
				->spills[side == HOME ? SPILL_HOME_LINKS : SPILL_GUEST_LINKS];
}

/* A partition's part of the spine goes on to "spine". */
static void
translate(const NodeId *nodes, uint32 member, Links *links, NodeId spine)
{
	links->node = nodes[member];
	if (links->next != NO_NODE)
		links->next = nodes[links->next];
	else if (links->role == NODE_VERTEX)
		links->next = spine;
	if (links->duplicate != NO_NODE)
		links->duplicate = nodes[links->duplicate];
	for (int i = 0; i < links->degree; i++)
		links->to[i] = nodes[links->to[i]];
}

static void
place_by_shelf(const Merger *merger, TeamRange members)
{
	uint32 capacity = merger->build->shared->plan.capacity;
	uint32 *ends = merger->ends;
	uint32 total = 0;

	memset(ends, 0, merger->shelves * sizeof(uint32));
	for (Size member = members.begin; member < members.end; member++)
		ends[merger->nodes[member] / capacity]++;
	team_poll(merger->team);
	for (uint32 shelf = 0; shelf < merger->shelves; shelf++)
	{
		total += ends[shelf];
		ends[shelf] = total - ends[shelf];
	}
	for (Size member = members.begin; member < members.end; member++)
		merger->places[member] = ends[merger->nodes[member] / capacity]++;
}

/* Deals the Links of the members on one side of a partition. */
static void
deal_links(const Merger *merger, uint32 number, Side side, TeamRange members,
		   NodeId spine)
{
	Team *team = merger->team;
	const BuildPlan *plan = &merger->build->shared->plan;

	if (team->rank == 0)
		place_by_shelf(merger, members);
	team_barrier(team);
	team_foreach (team, range, members.end - members.begin, plan->step_rows)
	{
		Size first = members.begin + range.begin;

		spill_read(&merger->build->spills[SPILL_LOCAL_LINKS],
				   (uint64) number * plan->capacity + first,
				   range.end - range.begin, merger->records);
		for (Size i = 0; i < range.end - range.begin; i++)
		{
			Links *links = links_at(merger, merger->records, i);

			translate(merger->nodes, first + i, links, spine);
			memcpy(links_at(merger, merger->sorted, merger->places[first + i]),
				   links, merger->links_size);
		}
	}
	team_foreach (team, range, merger->shelves, 64)
		for (Size shelf = range.begin; shelf < range.end; shelf++)
		{
			uint32 first = shelf == 0 ? 0 : merger->ends[shelf - 1];
			uint32 count = merger->ends[shelf] - first;

			spill_write(shelves_of(merger, side),
						shelf * plan->capacity + merger->dealt[side][shelf],
						count, links_at(merger, merger->sorted, first));
			merger->dealt[side][shelf] += count;
		}
}

/* "spine" is its head so far.  Returns the new one. */
static NodeId
deal_partition(const Merger *merger, const Partition *partitions,
			   uint32 number, NodeId spine)
{
	const Build *build = merger->build;
	uint32 homes = partitions[number].counts[HOME];
	uint32 members = homes + partitions[number].counts[GUEST];
	NodeId head = spine;

	team_foreach (merger->team, range, members, build->shared->plan.step_rows)
	{
		divide_members(build, partitions, number, range, merger->rows);
		spill_gather(&build->spills[SPILL_NODES], merger->rows,
					 range.end - range.begin, merger->nodes + range.begin);
	}
	if (homes > 0)
		head = merger->nodes[partitions[number].first_vertex];
	deal_links(merger, number, HOME, (TeamRange) {0, homes}, spine);
	deal_links(merger, number, GUEST, (TeamRange) {homes, members}, spine);
	return head;
}

/*
 * Gives a node the edges of both its partitions, the best of each in turn.
 * Only a build in one partition has stitched edges, and then no guests.
 */
static void
merge_edges(Links *home, const Links *guest, int max_neighbors)
{
	NodeId own[MAX_DEGREE];
	const NodeId *lists[SIDES] = {own, guest->to};
	const int degrees[SIDES] = {home->degree, guest->degree};

	if (home->role != NODE_VERTEX || guest->role != NODE_VERTEX)
		return;
	memcpy(own, home->to, home->degree * sizeof(NodeId));
	home->degree = 0;
	for (int i = 0; i < Max(degrees[HOME], degrees[GUEST]); i++)
		for (Side side = HOME; side < SIDES; side++)
			if (i < degrees[side] && home->degree < max_neighbors &&
				!ids_contain(home->to, home->degree, lists[side][i]))
				home->to[home->degree++] = lists[side][i];
}

static void
arrange_shelf(const Merger *merger, uint32 shelf)
{
	Team *team = merger->team;
	const BuildShared *shared = merger->build->shared;
	NodeId first = shelf * shared->plan.capacity;

	for (Side side = HOME; side < SIDES; side++)
		team_foreach (team, range, merger->dealt[side][shelf],
					  shared->plan.step_rows)
		{
			spill_read(shelves_of(merger, side), first + range.begin,
					   range.end - range.begin, merger->records);
			for (Size i = 0; i < range.end - range.begin; i++)
			{
				const Links *links = links_at(merger, merger->records, i);
				Links *home =
					links_at(merger, merger->sorted, links->node - first);

				if (side == HOME)
					memcpy(home, links, merger->links_size);
				else
					merge_edges(home, links, shared->meta.shape.max_neighbors);
			}
		}
	if (team->rank == 0)
		spill_write(shelves_of(merger, HOME), first,
					merger->dealt[HOME][shelf], merger->sorted);
	team_barrier(team);
}

/* Leaves each node's Links in SPILL_HOME_LINKS.  Returns the spine's head. */
NodeId
merge_partitions(Team *team, Build *build, const Partition *partitions)
{
	const BuildPlan *plan = &build->shared->plan;
	Size mark = team->used;
	Merger merger = allocate(team, build->shared);
	uint32 steps = plan->partitions + merger.shelves;
	NodeId spine = NO_NODE;

	merger.build = build;
	progress_phase(team, PHASE_MERGE, plan->rows);
	for (Side side = HOME; side < SIDES && team->rank == 0; side++)
		memset(merger.dealt[side], 0, merger.shelves * sizeof(uint32));
	for (uint32 number = 0; number < plan->partitions; number++)
	{
		spine = deal_partition(&merger, partitions, number, spine);
		team_advance(team, number + 1, steps);
	}
	if (team->rank == 0)
		spill_discard(&build->spills[SPILL_LOCAL_LINKS]);
	for (uint32 shelf = 0; shelf < merger.shelves; shelf++)
	{
		arrange_shelf(&merger, shelf);
		team_advance(team, plan->partitions + shelf + 1, steps);
	}
	if (team->rank == 0)
		spill_discard(&build->spills[SPILL_GUEST_LINKS]);
	team->used = mark;
	return spine;
}
