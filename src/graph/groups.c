/*
 * groups.c
 *	  Candidates for edges from overlapping groups of nearby rows.
 *
 * Each row joins the regions of its nearest few among some random leaders.  A
 * region is divided again in that way, and then without overlap until its
 * groups are small.  One matrix product gives all distances in a group, where
 * each row picks a few near ones, and they become each other's candidates.
 *
 * Regions are taken in batches.  One member works out each region, and then
 * each adds the candidates of its share of the rows, in a fixed order.
 */
#include <math.h>

#include "graph/groups.h"
#include "graph/neighbors.h"
#include "graph/panel.h"
#include "team/random.h"

#define LEADER_SEED 0x4C656164

#define MAX_GROUP 512
#define MAX_REGIONS_JOINED 32
#define GROUPS_JOINED 3 /* in each region */
#define MAX_NEAREST 16
#define MAX_PICKERS 31

/* How build_list_size and max_neighbors turn into regions and picks. */
#define LIST_PER_REGION 12
#define EDGES_PER_PICK 9

/* A region of more than this many times the mean size is cut at random. */
#define MAX_REGION_SHARE 4
#define BATCHES 16

/* Rows whose edges are being prefetched. */
#define AHEAD 6

/* A row of distances.  The padding keeps a column out of one cache set. */
#define STRIDE (MAX_PLACES + TILE)

typedef struct Region
{
	size_t first; /* in "members" */
	uint32_t count;
} Region;

typedef struct Regions
{
	uint32_t count;
	Region of[];
} Regions;

typedef struct Grouper
{
	Team *team;
	const RowGraph *rows;
	int max_group;
	int leaders;
	int joined;	 /* regions, by each row */
	int nearest; /* candidates that a row takes in each group */
	uint32_t max_region;
	size_t max_batch; /* members */

	uint16_t *choices; /* of leaders, by row */
	NodeId *members;   /* region after region */
	Regions *regions;

	/*
	 * By slot: a batch has GROUPS_JOINED for each member, group after group.
	 */
	NodeId *slots;
	uint32_t *sizes;  /* of the group that starts at this slot */
	uint16_t *places; /* in its group, of the row's nearest */

	/* This member's own. */
	Panel many;
	Panel few;
	float *distances;  /* from a tile of rows to the leaders */
	PruneTable within; /* a group */
	uint16_t *own_choices;
	NodeId *own_rows;
	NodeId *pickers; /* by place: the rows that picked this one */
} Grouper;

static size_t
clamp(size_t value, size_t least, size_t most)
{
	return value < least ? least : (value > most ? most : value);
}

/* Enough for groups to come out half full, since their sizes vary. */
static int
leaders_for(const Grouper *grouper, size_t slots)
{
	return (int) clamp(2 * slots / grouper->max_group + 1, 2, MAX_PLACES);
}

/* Fewer rows must never need more, since a plan cannot know of duplicates. */
static Grouper
allocate(Team *team, const RowGraph *rows, int list_size)
{
	Grouper grouper = {team, rows};
	size_t members;
	size_t slots;
	size_t widest;

	grouper.max_group =
		rows->rows < 32 * MAX_GROUP ? MAX_GROUP / 4 : MAX_GROUP;
	grouper.leaders = leaders_for(&grouper, rows->rows);
	grouper.joined =
		(int) clamp(list_size / LIST_PER_REGION, 2, MAX_REGIONS_JOINED);
	grouper.nearest =
		(int) clamp(rows->max_degree / EDGES_PER_PICK, 2, MAX_NEAREST);
	members = (size_t) rows->rows * grouper.joined;
	grouper.max_region = clamp(
		MAX_REGION_SHARE * grouper.joined *
			clamp(rows->rows / MAX_PLACES, grouper.max_group / 2, rows->rows),
		1, rows->rows);
	grouper.max_batch = clamp(members / BATCHES, grouper.max_region, members);
	slots = grouper.max_batch * GROUPS_JOINED;

	grouper.choices = team_alloc(team, members, sizeof(uint16_t));
	grouper.members = team_alloc(team, members, sizeof(NodeId));
	grouper.regions = team_alloc(team, 2 * MAX_PLACES, sizeof(Region));
	grouper.slots = team_alloc(team, slots, sizeof(NodeId));
	grouper.sizes = team_alloc(team, slots, sizeof(uint32_t));
	grouper.places =
		team_alloc(team, slots, grouper.nearest * sizeof(uint16_t));

	widest =
		leaders_for(&grouper, (size_t) grouper.max_region * GROUPS_JOINED);
	widest = clamp(widest, grouper.leaders, MAX_PLACES);
	widest = clamp(widest, grouper.max_group, MAX_PLACES);
	grouper.many = panel_alloc(team, rows->points, (int) widest);
	grouper.few = panel_alloc(team, rows->points, TILE);
	grouper.distances = team_alloc_own(team, TILE, STRIDE * sizeof(float));
	grouper.within.stride = grouper.max_group + TILE;
	grouper.within.between = team_alloc_own(
		team, grouper.max_group, grouper.within.stride * sizeof(float));
	grouper.own_choices = team_alloc_own(team, grouper.max_region,
										 GROUPS_JOINED * sizeof(uint16_t));
	grouper.own_rows =
		team_alloc_own(team, grouper.max_region, sizeof(NodeId));
	grouper.pickers = team_alloc_own(team, grouper.max_group,
									 (MAX_PICKERS + 1) * sizeof(NodeId));
	return grouper;
}

/* Allocates on a measuring team as groups_link() would. */
void
groups_measure(Team *team, const RowGraph *rows, int list_size)
{
	size_t mark = team->used;

	(void) allocate(team, rows, list_size);
	team->used = mark;
}

/* Fills the larger panel with one row from each of as many stretches. */
static void
draw_leaders(Grouper *grouper, const NodeId *ids, uint32_t count, int leaders,
			 uint64_t seed)
{
	NodeId drawn[MAX_PLACES];

	for (int i = 0; i < leaders; i++)
		drawn[i] = ids[(uint64_t) i * count / leaders +
					   random_at(LEADER_SEED + seed, i) % (count / leaders)];
	panel_fill(&grouper->many, drawn, leaders);
}

/* Gives each row its "joined" nearest among the leaders drawn. */
static void
choose_leaders(Grouper *grouper, const NodeId *ids, uint32_t count, int joined,
			   uint16_t *choices)
{
	for (uint32_t first = 0; first < count; first += TILE)
	{
		panel_fill(&grouper->few, ids + first,
				   (int) clamp(count - first, 1, TILE));
		for (uint32_t i = first + TILE; i < count && i < first + 2 * TILE; i++)
			points_prefetch(grouper->rows->points, ids[i]);
		panel_measure(&grouper->few, &grouper->many, grouper->distances,
					  STRIDE);
		for (int i = 0; i < grouper->few.count; i++, choices += joined)
			kernels.least_places(grouper->distances + (size_t) i * STRIDE,
								 tiles_for(grouper->many.count), joined,
								 choices);
		team_poll(grouper->team);
	}
}

/* Some rows' choices of leaders: the first "joined" of every "stride". */
typedef struct Assignment
{
	const NodeId *ids; /* NULL for all rows in order */
	uint32_t count;
	const uint16_t *choices;
	int joined;
	int stride;
} Assignment;

/* Lists each leader's followers in turn.  They end at its place in "ends". */
static void
sort_by_leader(Team *team, Assignment assignment, NodeId *sorted, size_t *ends)
{
	size_t total = 0;

	memset(ends, 0, MAX_PLACES * sizeof(size_t));
	for (size_t i = 0; i < assignment.count; i++)
		for (int j = 0; j < assignment.joined; j++)
			ends[assignment.choices[i * assignment.stride + j]]++;
	for (int leader = 0; leader < MAX_PLACES; leader++)
	{
		total += ends[leader];
		ends[leader] = total - ends[leader];
	}
	for (size_t i = 0; i < assignment.count; i++)
	{
		for (int j = 0; j < assignment.joined; j++)
			sorted[ends[assignment.choices[i * assignment.stride + j]]++] =
				assignment.ids == NULL ? i : assignment.ids[i];
		if (i % 65536 == 0)
			team_poll(team);
	}
}

static void
shuffle(NodeId *ids, size_t count, uint64_t seed)
{
	for (size_t i = 1; i < count; i++)
	{
		size_t other = random_at(seed, i) % (i + 1);
		NodeId id = ids[i];

		ids[i] = ids[other];
		ids[other] = id;
	}
}

static void
list_regions(const Grouper *grouper)
{
	Regions *regions = grouper->regions;
	size_t ends[MAX_PLACES];
	size_t first = 0;

	sort_by_leader(grouper->team,
				   (Assignment) {NULL, grouper->rows->rows, grouper->choices,
								 grouper->joined, grouper->joined},
				   grouper->members, ends);
	regions->count = 0;
	for (int leader = 0; leader < grouper->leaders; leader++)
	{
		size_t count = ends[leader] - first;
		size_t parts = (count + grouper->max_region - 1) / grouper->max_region;

		if (parts > 1)
			shuffle(grouper->members + first, count, first);
		for (; parts > 0; parts--)
		{
			Region region = {first, (ends[leader] - first) / parts};

			regions->of[regions->count++] = region;
			first += region.count;
		}
		team_poll(grouper->team);
	}
}

static void
find_regions(Grouper *grouper)
{
	Team *team = grouper->team;
	uint32_t rows = grouper->rows->rows;

	team_foreach (team, range, rows, 65536)
		for (NodeId id = range.begin; id < range.end; id++)
			grouper->members[id] = id;
	draw_leaders(grouper, grouper->members, rows, grouper->leaders, 0);
	team_foreach (team, range, rows, 256)
		choose_leaders(grouper, grouper->members + range.begin,
					   range.end - range.begin, grouper->joined,
					   grouper->choices + range.begin * grouper->joined);
	if (team->rank == 0)
		list_regions(grouper);
	team_barrier(team);
}

/* Lists some rows from "slot" on, each in "joined" groups. */
static void
divide(Grouper *grouper, const NodeId *ids, uint32_t count, int joined,
	   size_t slot, uint64_t seed)
{
	int leaders = leaders_for(grouper, (size_t) count * joined);
	size_t ends[MAX_PLACES];
	size_t first = 0;

	draw_leaders(grouper, ids, count, leaders, seed);
	choose_leaders(grouper, ids, count, joined, grouper->own_choices);
	sort_by_leader(
		grouper->team,
		(Assignment) {ids, count, grouper->own_choices, joined, joined},
		grouper->slots + slot, ends);
	for (int leader = 0; leader < leaders; first = ends[leader++])
	{
		uint32_t size = ends[leader] - first;

		/* Rows that all want one leader must be parted by force. */
		if (joined == 1 && size > count - count / 16)
		{
			shuffle(grouper->slots + slot + first, size, seed);
			grouper->sizes[slot + first] = size / 2;
			first += size / 2;
		}
		if (first < ends[leader])
			grouper->sizes[slot + first] = ends[leader] - first;
	}
}

static int
nearest_in(const Grouper *grouper, int size)
{
	return size > grouper->nearest ? grouper->nearest : size - 1;
}

/* Each row picks its nearest in the group. */
static void
measure_group(Grouper *grouper, size_t slot)
{
	uint16_t *picks = grouper->places + slot * grouper->nearest;
	const Panel *group = &grouper->many;

	team_poll(grouper->team);
	panel_fill(&grouper->many, grouper->slots + slot,
			   (int) grouper->sizes[slot]);
	panel_measure_pairs(group, grouper->within);
	for (int place = 0; place < group->count;
		 place++, picks += grouper->nearest)
	{
		float *distances =
			grouper->within.between + place * grouper->within.stride;

		distances[place] = NAN;
		kernels.least_places(distances, tiles_for(group->count),
							 nearest_in(grouper, group->count), picks);
	}
}

/* The slots that a region uses, in the batch that begins with "head". */
static TeamRange
region_slots(const Grouper *grouper, const Region *head, const Region *region)
{
	size_t begin = (region->first - head->first) * GROUPS_JOINED;
	size_t joined =
		region->count > (uint32_t) grouper->max_group ? GROUPS_JOINED : 1;

	return (TeamRange) {begin, begin + region->count * joined};
}

static void
measure_region(Grouper *grouper, const Region *head, const Region *region)
{
	const NodeId *ids = grouper->members + region->first;
	TeamRange used = region_slots(grouper, head, region);
	uint64_t seed = region->first * MAX_PLACES;

	if (used.end - used.begin > region->count)
		divide(grouper, ids, region->count, GROUPS_JOINED, used.begin, ++seed);
	else
	{
		memcpy(grouper->slots + used.begin, ids,
			   region->count * sizeof(NodeId));
		grouper->sizes[used.begin] = region->count;
	}

	for (size_t slot = used.begin; slot < used.end;
		 slot += grouper->sizes[slot])
	{
		while (grouper->sizes[slot] > (uint32_t) grouper->max_group)
		{
			memcpy(grouper->own_rows, grouper->slots + slot,
				   grouper->sizes[slot] * sizeof(NodeId));
			divide(grouper, grouper->own_rows, grouper->sizes[slot], 1, slot,
				   ++seed);
		}

		/* Among rows that tie, each group should favour others. */
		shuffle(grouper->slots + slot, grouper->sizes[slot], ++seed);
		measure_group(grouper, slot);
	}
}

/*
 * Gives a group's rows their candidates, if they are in this share.  Shares
 * take rows in turn, since a sorted table puts a batch in one range of them.
 */
static void
add_candidates(const Grouper *grouper, size_t slot, uint32_t share,
			   float alpha)
{
	const NodeId *ids = grouper->slots + slot;
	int size = (int) grouper->sizes[slot];
	int nearest = nearest_in(grouper, size);
	const Graph *graph = grouper->rows->graph;
	uint8_t picked[MAX_GROUP] = {0};
	uint16_t ours[MAX_GROUP];
	int count = 0;

	for (int place = 0; place < size; place++)
		for (int i = 0; i < nearest; i++)
		{
			int other = grouper->places[(slot + place) * grouper->nearest + i];

			grouper->pickers[other * (MAX_PICKERS + 1) + picked[other]] =
				ids[place];
			picked[other] += picked[other] < MAX_PICKERS;
		}
	for (int place = 0; place < size; place++)
	{
		ours[count] = place;
		count += ids[place] % grouper->team->size == share;
	}
	for (int i = 0; i < count; i++)
	{
		const uint16_t *places =
			grouper->places + (slot + ours[i]) * grouper->nearest;
		NodeId to[MAX_NEAREST];

		if (i + AHEAD < count)
			graph_prefetch(graph, ids[ours[i + AHEAD]], graph->capacity);
		for (int rank = 0; rank < nearest; rank++)
			to[rank] = ids[places[rank]];
		edges_add(grouper->rows, ids[ours[i]], to, nearest, alpha);

		/* A hub would be pruned over and over, for little gain. */
		if (graph_edges(graph, ids[ours[i]])->degree < graph->capacity * 3 / 4)
			edges_add(grouper->rows, ids[ours[i]],
					  grouper->pickers + (size_t) ours[i] * (MAX_PICKERS + 1),
					  picked[ours[i]], alpha);
	}
	team_poll(grouper->team);
}

/* Works through the batch that begins with "head"; returns its length. */
static uint32_t
run_batch(Grouper *grouper, const Region *head, float alpha)
{
	Team *team = grouper->team;
	const Region *end = grouper->regions->of + grouper->regions->count;
	uint32_t count = 0;

	while (head + count < end &&
		   head[count].first + head[count].count - head->first <=
			   grouper->max_batch)
		count++;
	team_foreach (team, range, count, 1)
		measure_region(grouper, head, head + range.begin);
	team_foreach (team, range, team->size, 1)
		for (uint32_t i = 0; i < count; i++)
		{
			TeamRange used = region_slots(grouper, head, head + i);

			for (size_t slot = used.begin; slot < used.end;
				 slot += grouper->sizes[slot])
				add_candidates(grouper, slot, range.begin, alpha);
		}
	return count;
}

/*
 * Called by every member, on rows without edges.  Gives each the edges that
 * RobustPrune chooses among its candidates.  A longer list buys more of them.
 */
void
groups_link(Team *team, const RowGraph *rows, int list_size, float alpha)
{
	size_t mark = team->used;
	Grouper grouper = allocate(team, rows, list_size);
	size_t ends[MAX_PLACES];

	find_regions(&grouper);
	for (uint32_t done = 0; done < grouper.regions->count;)
	{
		done += run_batch(&grouper, &grouper.regions->of[done], alpha);
		team_advance(team, done, 2 * (uint64_t) grouper.regions->count);
	}

	/* The rows of one leader find their candidates in the CPU's cache. */
	if (team->rank == 0)
		sort_by_leader(team,
					   (Assignment) {NULL, rows->rows, grouper.choices, 1,
									 grouper.joined},
					   grouper.members, ends);
	team_barrier(team);
	team_foreach (team, range, rows->rows, 64)
	{
		for (size_t i = range.begin; i < range.end; i++)
		{
			if (i + 1 < range.end)
				graph_prefetch(rows->graph, grouper.members[i + 1],
							   rows->graph->capacity);
			edges_prune(rows, grouper.members[i], alpha);
		}
		team_advance(team, rows->rows + range.end, 2 * (uint64_t) rows->rows);
	}
	team->used = mark;
}
