/*
 * gorder.c
 *	  ParallelGorder: putting nodes that are read together on one page.
 *
 * In each round the members fill a number of sectors, all against the same
 * state.  The leader then awards a node that two sectors want to the first,
 * and the other is filled again in the next round.  So the order is the same
 * for any team.
 */
#include "graph/gorder.h"
#include "graph/node_map.h"
#include "team/random.h"

#define MAX_ROUND 256
#define SEED_ORDER_SEED 0x476F7264

/*
 * Counting siblings through more in-neighbours, or more of each, gains little.
 */
#define MAX_IN_DEGREE 16
#define MAX_SIBLINGS 24

/*
 * Sectors are themselves packed in runs, so that the codes that one search
 * scores share pages of memory.  Smaller sectors would make too large a graph.
 */
#define RUN_SECTORS 32
#define SECTOR_DEGREE 16
#define MIN_SECTOR 4

/* The most nodes whose affinity to a sector is counted. */
#define MAX_TALLIED 6144

typedef struct Sector
{
	uint32_t number;
	int settled; /* its first nodes, which are packed */
	int filled;	 /* with those that it only wants */
} Sector;

typedef struct Rounds
{
	uint32_t started; /* sectors */
	uint32_t next_seed;
	int open;
	Sector sectors[MAX_ROUND];
} Rounds;

typedef struct Gorder
{
	const GorderSpec *spec;
	const Graph *graph;
	Graph reverse;
	uint8_t *packed;
	NodeId *seeds;
	NodeId *order;
	Rounds *rounds;
	uint32_t *tally_room;
	NodeMap *tally; /* unpacked nodes' affinities to the sector in hand */
} Gorder;

static uint32_t *
tally_alloc(Team *team)
{
	return team_alloc_own(team, NODE_MAP_WORDS(MAX_TALLIED), sizeof(uint32_t));
}

static Gorder
allocate(Team *team, const GorderSpec *spec)
{
	Gorder gorder = {spec};

	gorder.reverse = graph_alloc(team, spec->placed, MAX_IN_DEGREE);
	gorder.packed = team_alloc(team, spec->nodes, sizeof(uint8_t));
	gorder.seeds = team_alloc(team, spec->placed, sizeof(NodeId));
	gorder.rounds = team_alloc(team, 1, sizeof(Rounds));
	gorder.tally_room = tally_alloc(team);
	return gorder;
}

/* Allocates on a measuring team as gorder_pack() would. */
void
gorder_measure(Team *team, const GorderSpec *spec)
{
	size_t mark = team->used;

	(void) allocate(team, spec);
	team->used = mark;
}

static void
reverse_edges(Team *team, const Gorder *gorder, TeamRange range)
{
	for (NodeId id = range.begin; id < range.end; id++)
		graph_edges(&gorder->reverse, id)->degree = 0;
	for (NodeId id = 0; id < gorder->spec->nodes; id++)
	{
		const Edges *edges = graph_edges(gorder->graph, id);
		NodeId targets[MAX_DEGREE + 1];
		int count = 0;

		for (int i = 0; i < edges->degree; i++)
		{
			targets[count] = edges->to[i];
			count += edges->to[i] - range.begin < range.end - range.begin;
		}
		for (int i = 0; i < count; i++)
		{
			Edges *reverse = graph_edges(&gorder->reverse, targets[i]);

			if (reverse->degree < MAX_IN_DEGREE)
				reverse->to[reverse->degree++] = id;
		}
		if (id % 4096 == 0)
			team_poll(team);
	}
}

static inline void
tally_add(NodeMap *tally, NodeId id)
{
	NodeValue *affinity = node_map_enter(tally, id);

	if (affinity != NULL)
		affinity->whole++;
}

/* Credits the unpacked nodes among the first "most" of some edges. */
static void
tally_edges(const Gorder *gorder, const Edges *edges, int most)
{
	NodeId unpacked[MAX_DEGREE + 1];
	NodeMap tally = *gorder->tally; /* which no store can alias */
	int count = 0;

	for (int i = 0; i < edges->degree && i < most; i++)
	{
		unpacked[count] = edges->to[i];
		count += gorder->packed[edges->to[i]] ? 0 : 1;
	}
	for (int i = 0; i < count; i++)
		tally_add(&tally, unpacked[i]);
	gorder->tally->count = tally.count;
}

/* Credits the neighbours and siblings of a node that has joined the sector. */
static void
tally_node(const Gorder *gorder, NodeId id)
{
	const Edges *reverse = graph_edges(&gorder->reverse, id);

	for (int i = 0; i < reverse->degree; i++)
		graph_prefetch(gorder->graph, reverse->to[i], MAX_SIBLINGS);
	tally_edges(gorder, graph_edges(gorder->graph, id), MAX_DEGREE);
	tally_edges(gorder, reverse, MAX_IN_DEGREE);
	for (int i = 0; i < reverse->degree; i++)
		tally_edges(gorder, graph_edges(gorder->graph, reverse->to[i]),
					MAX_SIBLINGS);
}

static NodeId
tally_take_best(const NodeMap *tally)
{
	NodeValue *values = tally->values;
	int32_t highest = 0;
	int place = 0;

	for (int i = 0; i < tally->count; i++)
		highest = values[i].whole > highest ? values[i].whole : highest;
	if (highest == 0)
		return NO_NODE;
	while (values[place].whole != highest)
		place++;
	values[place].whole = INT32_MIN;
	return tally->ids[place];
}

static NodeId *
sector_nodes(const Gorder *gorder, const Sector *sector)
{
	return gorder->order + (size_t) sector->number * gorder->spec->sector;
}

/* Only the last sector can be short. */
static int
sector_size(const Gorder *gorder, const Sector *sector)
{
	const GorderSpec *spec = gorder->spec;
	uint32_t rest = spec->placed - sector->number * spec->sector;

	return rest < (uint32_t) spec->sector ? (int) rest : spec->sector;
}

/* SectorPack.  It stops short if no unpacked node is related to the sector. */
static void
sector_pack(const Gorder *gorder, Sector *sector)
{
	NodeMap *tally = gorder->tally;
	NodeId *nodes = sector_nodes(gorder, sector);
	int size = sector_size(gorder, sector);
	int tallied = 0;

	for (sector->filled = sector->settled; sector->filled < size;
		 sector->filled++)
	{
		while (tallied < sector->filled)
			tally_node(gorder, nodes[tallied++]);
		nodes[sector->filled] = tally_take_best(tally);
		if (nodes[sector->filled] == NO_NODE)
			break;
	}
	node_map_clear(tally);
}

static void
settle_seed(const Gorder *gorder, Sector *sector)
{
	Rounds *rounds = gorder->rounds;

	while (gorder->packed[gorder->seeds[rounds->next_seed]])
		rounds->next_seed++;
	gorder->packed[gorder->seeds[rounds->next_seed]] = true;
	sector_nodes(gorder, sector)[sector->settled++] =
		gorder->seeds[rounds->next_seed];
}

/* Awards the nodes wanted, closes full sectors, and seeds new ones. */
static void
next_round(const Gorder *gorder)
{
	const GorderSpec *spec = gorder->spec;
	Rounds *rounds = gorder->rounds;
	uint32_t sectors = (spec->placed + spec->sector - 1) / spec->sector;
	uint32_t width = sectors / 64 < MAX_ROUND ? sectors / 64 + 1 : MAX_ROUND;
	uint32_t open = 0;

	for (int i = 0; i < rounds->open; i++)
	{
		Sector sector = rounds->sectors[i];
		NodeId *nodes = sector_nodes(gorder, &sector);
		int size = sector_size(gorder, &sector);

		for (int j = sector.settled; j < sector.filled; j++)
			if (!gorder->packed[nodes[j]])
			{
				gorder->packed[nodes[j]] = true;
				nodes[sector.settled++] = nodes[j];
			}
		if (sector.filled < size)
			settle_seed(gorder, &sector);
		if (sector.settled < size)
			rounds->sectors[open++] = sector;
	}

	for (; open < width && rounds->started < sectors; open++)
	{
		rounds->sectors[open] = (Sector) {.number = rounds->started++};
		settle_seed(gorder, &rounds->sectors[open]);
	}
	rounds->open = (int) open;
}

static void
pack(Team *team, const GorderSpec *spec, const Graph *graph, NodeId *order,
	 bool report)
{
	size_t mark = team->used;
	Gorder gorder = allocate(team, spec);
	NodeMap tally = node_map_make(gorder.tally_room, MAX_TALLIED);

	gorder.tally = &tally;
	gorder.graph = graph;
	gorder.order = order;
	if (team->rank == 0)
	{
		memset(gorder.packed, false, spec->placed);
		memset(gorder.packed + spec->placed, true, spec->nodes - spec->placed);
		memset(gorder.rounds, 0, sizeof(Rounds));
		random_permutation(gorder.seeds, spec->placed, SEED_ORDER_SEED);
		next_round(&gorder);
	}
	team_foreach (team, range, spec->placed, graph_share(team, spec->placed))
		reverse_edges(team, &gorder, range);

	/* The leader changes "open" only after all have entered the loop. */
	for (int open = gorder.rounds->open; open > 0; open = gorder.rounds->open)
	{
		team_foreach (team, range, open, 2)
			for (size_t i = range.begin; i < range.end; i++)
				sector_pack(&gorder, &gorder.rounds->sectors[i]);
		if (team->rank == 0)
		{
			next_round(&gorder);
			if (report)
				team_advance(team, gorder.rounds->started,
							 (spec->placed + spec->sector - 1) / spec->sector);
		}
		team_barrier(team);
	}
	team_barrier(team);
	team->used = mark;
}

/* Gives a sector edges to those that most of its nodes' edges lead to. */
static void
link_sector(const Gorder *gorder, const NodeId *sector_of, uint32_t sector,
			Edges *links)
{
	const GorderSpec *spec = gorder->spec;
	const NodeId *nodes = gorder->order + (size_t) sector * spec->sector;

	for (int i = 0; i < spec->sector; i++)
	{
		const Edges *edges = graph_edges(gorder->graph, nodes[i]);

		for (int j = 0; j < edges->degree; j++)
			if (edges->to[j] < spec->placed &&
				sector_of[edges->to[j]] != sector &&
				sector_of[edges->to[j]] < spec->placed / spec->sector)
				tally_add(gorder->tally, sector_of[edges->to[j]]);
	}
	for (links->degree = 0;
		 links->degree < SECTOR_DEGREE && links->degree < gorder->tally->count;
		 links->degree++)
		links->to[links->degree] = tally_take_best(gorder->tally);
	node_map_clear(gorder->tally);
}

/* Reorders the full sectors.  This needs less memory than packing nodes. */
static void
pack_sectors(Team *team, const GorderSpec *spec, const Graph *graph,
			 NodeId *order)
{
	uint32_t sectors = spec->placed / spec->sector;
	size_t sector_bytes = spec->sector * sizeof(NodeId);
	NodeId *scratch = team_alloc(team, spec->placed, sizeof(NodeId));
	NodeId *runs = team_alloc(team, sectors, sizeof(NodeId));
	Graph coarse = graph_alloc(team, sectors, SECTOR_DEGREE);
	size_t mark = team->used;
	NodeMap tally = node_map_make(tally_alloc(team), MAX_TALLIED);
	Gorder gorder = {spec, graph, .order = order, .tally = &tally};

	team_foreach (team, range, spec->placed, 65536)
		for (size_t i = range.begin; i < range.end; i++)
			scratch[order[i]] = i / spec->sector;
	team_foreach (team, range, sectors, 64)
		for (size_t i = range.begin; i < range.end; i++)
			link_sector(&gorder, scratch, i, graph_edges(&coarse, i));
	team->used = mark;

	pack(team, &(GorderSpec) {sectors, sectors, RUN_SECTORS}, &coarse, runs,
		 false);
	team_foreach (team, range, sectors, 4096)
		for (size_t i = range.begin; i < range.end; i++)
			memcpy(scratch + i * spec->sector,
				   order + (size_t) runs[i] * spec->sector, sector_bytes);
	if (team->rank == 0)
		memcpy(order, scratch, sectors * sector_bytes);
	team_barrier(team);
}

/*
 * Called by every member.  Fills "order", which is shared, with the placed
 * nodes, one sector after another.
 */
void
gorder_pack(Team *team, const GorderSpec *spec, const Graph *graph,
			NodeId *order)
{
	size_t mark = team->used;

	pack(team, spec, graph, order, true);
	if (spec->sector >= MIN_SECTOR &&
		spec->placed / spec->sector > RUN_SECTORS)
		pack_sectors(team, spec, graph, order);
	team->used = mark;
}
