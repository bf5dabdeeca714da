/*
 * vamana.c
 *	  RobustVamana: the graph over rows, shaped by sample queries.
 *
 * Nodes are linked in batches.  A batch first searches the graph as it stands,
 * and then each member adds the edges that end in its share of the nodes.  No
 * two members write one node, so there are no locks, and the graph is the same
 * for any team.
 */
#include <math.h>

#include "graph/greedy.h"
#include "graph/neighbors.h"
#include "graph/stitch.h"
#include "graph/vamana.h"
#include "kernels/kernels.h"
#include "team/random.h"

#define MAX_BATCH 4096
#define STITCH_BATCH 32
#define ORDER_SEED 0x56616D61

/* Nodes in a clump; see clump_order(). */
#define CLUMP 64

/* The start is chosen from about this many rows. */
#define START_CANDIDATES 4096

typedef struct Vamana
{
	Team *team;
	const VamanaSpec *spec;
	const Points *points;
	const Graph *graph;
	uint32_t nodes;
	uint32_t max_batch;
	NodeId start;
	NodeId *orders[2]; /* of the nodes in each pass */
	Graph chosen;	   /* the batch's new edges, by place in the batch */
	uint8_t *reached;  /* a byte a node for the leader */
	float *vectors;	   /* two of this member's own */
	Stitch *stitches;
	Distances *between; /* this member's own */
	Greedy greedy;
} Vamana;

static Vamana
allocate(Team *team, const VamanaSpec *spec, int dims, const Points *points,
		 const Graph *graph)
{
	uint32_t nodes = spec->rows + spec->queries;
	Vamana build = {team, spec, points, graph, nodes};

	/* Nodes in one batch do not see each other, so batches stay small. */
	build.max_batch = nodes / 64 < MAX_BATCH ? nodes / 64 + 1 : MAX_BATCH;
	for (int pass = 0; pass < 2; pass++)
		build.orders[pass] = team_alloc(team, nodes, sizeof(NodeId));
	build.chosen = graph_alloc(team, build.max_batch, spec->max_degree);
	build.reached = team_alloc(team, nodes, sizeof(uint8_t));
	build.vectors = team_alloc_own(team, 2 * (size_t) dims, sizeof(float));
	build.stitches =
		team_alloc(team, spec->queries > 0 ? STITCH_BATCH : 0, sizeof(Stitch));
	build.between = team_alloc_own(team, spec->queries > 0, sizeof(Distances));
	build.greedy = greedy_alloc(team, points, graph, nodes,
								spec->list_size + MAX_ANSWERS);
	return build;
}

/* Allocates on a measuring team as vamana_build() would. */
void
vamana_measure(Team *team, const VamanaSpec *spec, int dims)
{
	size_t mark = team->used;

	(void) allocate(team, spec, dims, NULL, NULL);
	team->used = mark;
}

/* The row nearest the mean; where weights differ, the likeliest hub. */
static NodeId
central_row(const Vamana *build)
{
	int dims = build->points->dims;
	uint32_t step = build->spec->rows / START_CANDIDATES + 1;
	float *mean = build->vectors;
	float *vector = mean + dims;
	Neighbor best = {INFINITY, 0};
	float count = 0;

	memset(mean, 0, dims * sizeof(float));
	for (NodeId id = 0; id < build->spec->rows; id += step)
	{
		points_get(build->points, id, vector);
		count++;
		for (int i = 0; i < dims; i++)
			mean[i] += (vector[i] - mean[i]) / count;
	}
	for (NodeId id = 0; id < build->spec->rows; id += step)
	{
		float distance;

		points_get(build->points, id, vector);
		distance = kernels.l2[ELEMENT_FLOAT32](mean, vector, 1, dims) *
				   points_at(build->points, id)->weight;
		if (distance < best.distance)
			best = (Neighbor) {distance, id};
	}
	return best.id;
}

/* Appends a node's present neighbours to a list of candidates. */
static int
add_neighbors(const Vamana *build, NodeId id, Neighbor *candidates, int count)
{
	const Edges *edges = graph_edges(build->graph, id);
	float distances[MAX_PRUNE_CANDIDATES];

	for (int i = 0; i < edges->degree; i++)
		points_prefetch(build->points, edges->to[i]);
	points_measure(build->points, id, edges->to, edges->degree, distances);
	for (int i = 0; i < edges->degree; i++)
		candidates[count++] = (Neighbor) {distances[i], edges->to[i]};
	return count;
}

static void
prune_node(const Vamana *build, NodeId id, float alpha)
{
	Neighbor candidates[MAX_PRUNE_CANDIDATES];
	Edges *edges = graph_edges(build->graph, id);
	int count = add_neighbors(build, id, candidates, 0);

	edges->degree =
		robust_prune(points_ruler(build->points), candidates, count, alpha,
					 build->spec->max_degree, edges->to);
}

/* A row's edges are pruned; a query's lead to its nearest rows. */
static void
choose_edges(Vamana *build, NodeId id, float alpha, int list_size,
			 Edges *chosen)
{
	const VamanaSpec *spec = build->spec;
	Greedy *greedy = &build->greedy;
	int count;

	if (id >= spec->rows)
	{
		greedy_search(greedy, build->start, id, spec->list_size, spec->rows);
		chosen->degree = greedy->listed < spec->max_degree ? greedy->listed
														   : spec->max_degree;
		for (int i = 0; i < chosen->degree; i++)
			chosen->to[i] = greedy_result(greedy, i);
		return;
	}

	greedy_search(greedy, build->start, id, list_size, build->nodes);
	count = add_neighbors(build, id, greedy->expanded, greedy->nexpanded);
	chosen->degree =
		robust_prune(points_ruler(build->points), greedy->expanded, count,
					 alpha, spec->max_degree, chosen->to);
}

/* Installs the batch's edges, and their reverses, in a range of the nodes. */
static void
install_edges(const Vamana *build, const NodeId *batch, uint32_t count,
			  TeamRange range, float alpha)
{
	size_t span = range.end - range.begin;

	for (uint32_t i = 0; i < count; i++)
	{
		const Edges *chosen = graph_edges(&build->chosen, i);
		Edges *edges = graph_edges(build->graph, batch[i]);

		if (batch[i] - range.begin >= span)
			continue;
		edges->degree = chosen->degree;
		memcpy(edges->to, chosen->to, chosen->degree * sizeof(NodeId));
	}

	for (uint32_t i = 0; i < count; i++)
	{
		const Edges *chosen = graph_edges(&build->chosen, i);
		NodeId targets[MAX_DEGREE + 1];
		int ntargets = 0;

		for (int j = 0; j < chosen->degree; j++)
		{
			NodeId target = chosen->to[j];

			targets[ntargets] = target;
			ntargets +=
				(target - range.begin < span) & (target < build->spec->rows);
		}
		for (int j = 0; j < ntargets; j++)
			graph_prefetch(build->graph, targets[j]);
		for (int j = 0; j < ntargets; j++)
		{
			Edges *edges = graph_edges(build->graph, targets[j]);

			if (ids_contain(edges->to, edges->degree, batch[i]))
				continue;
			edges->to[edges->degree++] = batch[i];
			if (edges->degree == build->graph->capacity)
				prune_node(build, targets[j], alpha);
		}
		team_poll(build->team);
	}
}

/*
 * Orders the second pass in small clumps of neighbours, taken at random.  The
 * searches for a clump meet the same vectors, and find them in the CPU's
 * cache.
 */
static void
clump_order(const Vamana *build)
{
	uint32_t clump =
		build->max_batch < 16 * CLUMP ? build->max_batch / 16 + 1 : CLUMP;
	NodeId *order = build->orders[1];
	uint8_t *taken = build->reached;
	uint32_t count = 0;

	memset(taken, false, build->nodes);
	for (uint32_t seed = 0; seed < build->nodes; seed++)
	{
		uint32_t end = count + clump;

		if (taken[build->orders[0][seed]])
			continue;
		order[count] = build->orders[0][seed];
		taken[order[count]] = true;
		for (uint32_t next = count++; next < count && count < end; next++)
		{
			const Edges *edges = graph_edges(build->graph, order[next]);

			for (int i = 0; i < edges->degree && count < end; i++)
				if (!taken[edges->to[i]])
				{
					taken[edges->to[i]] = true;
					order[count++] = edges->to[i];
				}
		}
		team_poll(build->team);
	}
}

/* The first pass only sketches the graph, so a shorter list will do. */
static void
run_pass(Vamana *build, int pass)
{
	Team *team = build->team;
	const VamanaSpec *spec = build->spec;
	float alpha = pass == 0 ? 1 : spec->alpha;
	int list_size = pass == 0 ? (spec->list_size + 3) / 4 : spec->list_size;
	uint32_t count;

	for (uint32_t done = 0; done < build->nodes; done += count)
	{
		const NodeId *batch = build->orders[pass] + done;

		count = pass == 0 ? done / 8 + 1 : build->max_batch;
		if (count > build->max_batch)
			count = build->max_batch;
		if (count > build->nodes - done)
			count = build->nodes - done;

		team_foreach (team, range, count, count / 32 / team->size + 1)
			for (size_t i = range.begin; i < range.end; i++)
			{
				choose_edges(build, batch[i], alpha, list_size,
							 graph_edges(&build->chosen, i));
				team_poll(team);
			}
		team_foreach (team, range, build->nodes,
					  (build->nodes / (4 * team->size) + 1))
			install_edges(build, batch, count, range, alpha);
		team_advance(team, (uint64_t) pass * build->nodes + done + count,
					 2 * (uint64_t) build->nodes);
	}
}

static void
drop_query_edges(const Vamana *build, NodeId row)
{
	Edges *edges = graph_edges(build->graph, row);
	int degree = 0;

	for (int i = 0; i < edges->degree; i++)
		if (edges->to[i] < build->spec->rows)
			edges->to[degree++] = edges->to[i];
	edges->degree = degree;
}

static void
find_answers(Vamana *build, NodeId query, Stitch *stitch)
{
	const VamanaSpec *spec = build->spec;
	int breadth = stitch_breadth(spec->rows, spec->queries);
	Greedy *greedy = &build->greedy;

	greedy_search(greedy, graph_edges(build->graph, query)->to[0], query,
				  breadth + spec->list_size, spec->rows);
	stitch->count = greedy->listed < breadth ? greedy->listed : breadth;
	for (int i = 0; i < stitch->count; i++)
		stitch->answers[i] = greedy_result(greedy, i);
	stitch_choose(points_ruler(build->points), build->between, stitch);
}

static void
join_answers(const Vamana *build, const Stitch *stitch, TeamRange range)
{
	for (int place = 0; place < stitch->count; place++)
	{
		NodeId row = stitch->answers[place];
		Edges *edges = graph_edges(build->graph, row);

		if (row >= range.begin && row < range.end)
			(void) stitch_apply(
				stitch, place,
				(EdgeList) {edges->to, &edges->degree, &edges->stitched},
				build->spec->max_degree);
	}
}

static void
stitch_queries(Vamana *build)
{
	Team *team = build->team;
	uint32_t rows = build->spec->rows;

	for (NodeId first = rows; first < build->nodes; first += STITCH_BATCH)
	{
		uint32_t count = build->nodes - first;

		if (count > STITCH_BATCH)
			count = STITCH_BATCH;
		team_foreach (team, range, count, 1)
			find_answers(build, first + range.begin,
						 &build->stitches[range.begin]);
		team_foreach (team, range, rows, graph_share(team, rows))
			for (uint32_t i = 0; i < count; i++)
				join_answers(build, &build->stitches[i], range);
	}
}

/*
 * Pruning tends to cut all edges to an outlying row, and such rows are what
 * outlying queries ask for.  Gives each an edge from its nearest neighbour
 * that has room, or else in place of that neighbour's least useful edge.
 */
static void
adopt_orphans(const Vamana *build)
{
	const VamanaSpec *spec = build->spec;
	uint8_t *reached = build->reached;

	memset(reached, 0, spec->rows);
	for (NodeId id = 0; id < spec->rows; id++)
	{
		const Edges *edges = graph_edges(build->graph, id);

		for (int i = 0; i < edges->degree; i++)
			reached[edges->to[i]] += reached[edges->to[i]] < UINT8_MAX;
		if (id % 4096 == 0)
			team_poll(build->team);
	}

	for (NodeId id = 0; id < spec->rows; id++)
	{
		const Edges *own = graph_edges(build->graph, id);

		for (int i = 0; i < own->degree && reached[id] < 2; i++)
		{
			Edges *edges = graph_edges(build->graph, own->to[i]);
			int plain = edges->degree - edges->stitched;

			if (ids_contain(edges->to, edges->degree, id))
				continue;
			if (edges->degree < spec->max_degree)
			{
				memmove(edges->to + plain + 1, edges->to + plain,
						(edges->degree++ - plain) * sizeof(NodeId));
				edges->to[plain] = id;
				reached[id]++;
			}
			else if (plain > 0 && reached[edges->to[plain - 1]] > 4)
			{
				reached[edges->to[plain - 1]]--;
				edges->to[plain - 1] = id;
				reached[id]++;
			}
		}
	}
}

/*
 * Called by every member.  Leaves each row at most max_degree edges, all to
 * other rows.
 */
void
vamana_build(Team *team, const VamanaSpec *spec, const Points *points,
			 const Graph *graph)
{
	size_t mark = team->used;
	Vamana build = allocate(team, spec, points->dims, points, graph);

	build.start = central_row(&build);
	if (team->rank == 0)
		random_permutation(build.orders[0], build.nodes, ORDER_SEED);
	team_foreach (team, range, build.nodes, 4096)
		for (NodeId id = range.begin; id < range.end; id++)
			*graph_edges(graph, id) = (Edges) {0, 0};

	run_pass(&build, 0);
	if (team->rank == 0)
		clump_order(&build);
	team_barrier(team);
	run_pass(&build, 1);
	team_foreach (team, range, spec->rows, 64)
		for (NodeId id = range.begin; id < range.end; id++)
		{
			drop_query_edges(&build, id);
			if (graph_edges(graph, id)->degree > spec->max_degree)
				prune_node(&build, id, spec->alpha);
		}
	stitch_queries(&build);

	if (team->rank == 0)
		adopt_orphans(&build);
	team_barrier(team);
	team->used = mark;
}
