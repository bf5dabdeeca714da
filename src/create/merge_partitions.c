/*
 * merge_partitions.c
 *	  Turning the partitions' graphs into one graph over nodes.
 */
#include "postgres.h"

#include "create/state.h"
#include "graph/neighbors.h"

typedef struct Merger
{
	NodeId *nodes; /* by member */
	uint32 *rows;
	char *records;
} Merger;

static Merger
allocate(Team *team, const BuildShared *shared)
{
	const BuildPlan *plan = &shared->plan;
	Merger merger;

	merger.nodes = team_alloc(team, plan->capacity, sizeof(NodeId));
	merger.rows = team_alloc_own(team, plan->step_rows, sizeof(uint32));
	merger.records =
		team_alloc_own(team, plan->step_rows, links_size(&shared->meta.shape));
	return merger;
}

void
merge_measure(Team *team, const BuildShared *shared)
{
	Size mark = team->used;

	(void) allocate(team, shared);
	team->used = mark;
}

/* A partition's part of the spine goes on to "spine". */
static void
translate(const NodeId *nodes, Links *links, NodeId spine)
{
	if (links->next != NO_NODE)
		links->next = nodes[links->next];
	else if (links->role == NODE_VERTEX)
		links->next = spine;
	if (links->twin != NO_NODE)
		links->twin = nodes[links->twin];
	for (int i = 0; i < links->degree; i++)
		links->to[i] = nodes[links->to[i]];
}

static void
file_by_node(const Build *build, const Merger *merger, uint32 number,
			 uint32 homes, TeamRange range, NodeId spine)
{
	const Spill *local = &build->spills[SPILL_LOCAL_LINKS];

	spill_read(local,
			   (uint64) number * build->shared->plan.capacity + range.begin,
			   range.end - range.begin, merger->records);
	for (Size member = range.begin; member < range.end; member++)
	{
		Links *links = (Links *) (merger->records +
								  (member - range.begin) * local->record_size);

		translate(merger->nodes, links, spine);
		spill_write(&build->spills[member < homes ? SPILL_HOME_LINKS
												  : SPILL_GUEST_LINKS],
					merger->nodes[member], 1, links);
	}
}

/* Files every member's Links under its node.  Returns the spine's head. */
NodeId
merge_partitions(Team *team, Build *build, const Partition *partitions)
{
	const BuildPlan *plan = &build->shared->plan;
	Size mark = team->used;
	Merger merger = allocate(team, build->shared);
	NodeId spine = NO_NODE;

	progress_phase(team, PHASE_MERGE, plan->rows);
	for (uint32 number = 0; number < plan->partitions; number++)
	{
		const Partition *partition = &partitions[number];
		uint32 homes = partition->counts[HOME];
		uint32 members = homes + partition->counts[GUEST];
		NodeId rest = spine;

		if (members == 0)
			continue;
		progress_part(team, number, plan->partitions);
		team_foreach (team, range, members, plan->step_rows)
		{
			divide_members(build, partitions, number, range, merger.rows);
			spill_gather(&build->spills[SPILL_NODES], merger.rows,
						 range.end - range.begin, merger.nodes + range.begin);
		}
		if (homes > 0)
			spine = merger.nodes[partition->first_vertex];
		team_foreach (team, range, members, plan->step_rows)
		{
			file_by_node(build, &merger, number, homes, range, rest);
			team_advance(team, range.end, members);
		}
	}
	team->used = mark;
	return spine;
}

/*
 * Gives a node the edges of both its partitions, the best of each in turn.
 * Only a build in one partition has stitched edges, and then no guests.
 */
void
merge_edges(DiskNode *node, const Links *home, const Links *guest,
			int max_neighbors)
{
	const Links *sides[SIDES] = {home, guest};

	if (home->role != NODE_VERTEX || guest->role != NODE_VERTEX)
	{
		node->degree = home->degree;
		node->stitched = home->stitched;
		memcpy(node->neighbors, home->to, home->degree * sizeof(NodeId));
		return;
	}
	for (int i = 0; i < Max(home->degree, guest->degree); i++)
		for (Side side = HOME; side < SIDES; side++)
			if (i < sides[side]->degree && node->degree < max_neighbors &&
				!ids_contain(node->neighbors, node->degree,
							 sides[side]->to[i]))
				node->neighbors[node->degree++] = sides[side]->to[i];
}
