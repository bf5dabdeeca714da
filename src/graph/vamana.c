/*
 * vamana.c
 *	  RobustVamana: the graph over rows, shaped by sample queries.
 *
 * A row's candidates come from groups (groups.c), or from a search as in the
 * paper.  Searches go in batches.  A batch first searches the graph as it
 * stands, and then each member adds the edges that end in its share of the
 * nodes.  No two members write one node, so there are no locks, and the graph
 * is the same for any team.
 */
#include <math.h>

#include "graph/greedy.h"
#include "graph/groups.h"
#include "graph/neighbors.h"
#include "graph/sample_edges.h"
#include "graph/stitch.h"
#include "graph/vamana.h"
#include "kernels/kernels.h"
#include "team/random.h"

#define MAX_BATCH 4096
#define ORDER_SEED 0x56616D61

/* Nodes in a clump; see clump_order(). */
#define CLUMP 64

/* Searches with a list this short may go astray once in so many. */
#define PROBE_LIST 8
#define ASTRAY_SHARE 256
#define MIN_PROBES 1024

/* The start is chosen from about this many rows. */
#define START_CANDIDATES 4096

typedef struct Vamana
{
	Team *team;
	const VamanaSpec *spec;
	const Points *points;
	const Graph *graph;
	RowGraph rows;
	uint32_t nodes;
	uint32_t max_batch;
	NodeId start;
	NodeId *orders[2]; /* of the nodes in each pass */
	Graph chosen;	   /* the batch's new edges, by place in the batch */
	uint8_t *reached;  /* a byte a node for the leader */
	float *vectors;	   /* two of this member's own */
	Greedy greedy;
} Vamana;

static Vamana
allocate(Team *team, const VamanaSpec *spec, const Points *points,
		 const Graph *graph)
{
	uint32_t nodes = spec->rows + spec->queries;
	Vamana build = {team, spec, points, graph, .nodes = nodes};

	build.rows = edges_alloc(team, points, graph, spec->rows, spec->max_degree,
							 vamana_uses_groups(spec));

	/* Nodes in one batch do not see each other, so batches stay small. */
	build.max_batch = nodes / 64 < MAX_BATCH ? nodes / 64 + 1 : MAX_BATCH;
	for (int pass = 0; pass < 2; pass++)
		build.orders[pass] = team_alloc(team, nodes, sizeof(NodeId));
	build.chosen = graph_alloc(team, build.max_batch, spec->max_degree);
	build.reached = team_alloc(team, nodes, sizeof(uint8_t));
	build.vectors =
		team_alloc_own(team, 2 * (size_t) points->dims, sizeof(float));
	build.greedy = greedy_alloc(team, points, graph, nodes,
								spec->list_size + MAX_ANSWERS);
	return build;
}

/* Allocates on a measuring team as vamana_build() would. */
void
vamana_measure(Team *team, const VamanaSpec *spec, const Points *points)
{
	size_t mark = team->used;
	Graph graph = {vamana_capacity(spec)};
	Vamana build = allocate(team, spec, points, &graph);

	if (vamana_uses_groups(spec))
		groups_measure(team, &build.rows, spec->list_size);
	if (spec->queries > 0)
		sample_edges_measure(team, spec);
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

/* Prunes the nodes that the last search expanded, and the row's own edges. */
static void
choose_expanded(Vamana *build, NodeId id, float alpha, Edges *chosen)
{
	Greedy *greedy = &build->greedy;
	int count =
		greedy->nexpanded +
		edges_measure(&build->rows, id, greedy->expanded + greedy->nexpanded);

	chosen->degree =
		robust_prune(points_ruler(build->points), greedy->expanded, count,
					 alpha, build->spec->max_degree, chosen->to);
}

/* A row's edges are pruned; a query's lead to its nearest rows. */
static void
choose_edges(Vamana *build, NodeId id, float alpha, int list_size,
			 Edges *chosen)
{
	const VamanaSpec *spec = build->spec;
	Greedy *greedy = &build->greedy;

	if (id < spec->rows)
	{
		greedy_search(greedy, build->start, id, list_size, build->nodes);
		choose_expanded(build, id, alpha, chosen);
		return;
	}
	greedy_search(greedy, build->start, id, spec->list_size, spec->rows);
	chosen->degree =
		greedy->listed < spec->max_degree ? greedy->listed : spec->max_degree;
	for (int i = 0; i < chosen->degree; i++)
		chosen->to[i] = greedy_result(greedy, i);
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

		if (batch[i] - range.begin >= span || chosen->degree == 0)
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
			graph_prefetch(build->graph, targets[j], build->spec->max_degree);
		for (int j = 0; j < ntargets; j++)
			edges_add(&build->rows, targets[j], &batch[i], 1, alpha);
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

/* Leaves each row at most max_degree edges, all to other rows. */
static void
trim_edges(const Vamana *build)
{
	team_foreach (build->team, range, build->spec->rows, 64)
		for (NodeId id = range.begin; id < range.end; id++)
		{
			drop_query_edges(build, id);
			if (graph_edges(build->graph, id)->degree >
				build->spec->max_degree)
				edges_prune(&build->rows, id, build->spec->alpha);
		}
}

static void
link_by_searches(Vamana *build)
{
	Team *team = build->team;

	build->start = central_row(build);
	if (team->rank == 0)
		random_permutation(build->orders[0], build->nodes, ORDER_SEED);
	team_barrier(team);
	run_pass(build, 0);
	if (team->rank == 0)
		clump_order(build);
	team_barrier(team);
	run_pass(build, 1);
	trim_edges(build);
}

/* Did the last search end farther from a row than half its neighbours are? */
static bool
went_astray(const Vamana *build, NodeId id)
{
	Neighbor neighbors[MAX_PRUNE_CANDIDATES];
	NodeId best = greedy_result(&build->greedy, 0);
	int count = edges_measure(&build->rows, id, neighbors);
	int nearer = 0;
	float distance;

	points_measure(build->points, id, &best, 1, &distance);
	for (int i = 0; i < count; i++)
		nearer += neighbors[i].distance < distance;
	return nearer >= count / 2;
}

/*
 * Searches for a batch of rows, and links those that are not found.  Returns
 * how many searches went astray.
 */
static uint32_t
link_missed(Vamana *build, const NodeId *batch, uint32_t count)
{
	Team *team = build->team;
	const VamanaSpec *spec = build->spec;
	uint8_t *astray = build->reached;
	uint32_t total = 0;

	team_foreach (team, range, count, 8)
		for (size_t i = range.begin; i < range.end; i++)
		{
			Edges *chosen = graph_edges(&build->chosen, i);
			NodeId start = random_at(ORDER_SEED, batch[i]) % spec->rows;

			chosen->degree = astray[i] = 0;
			if (greedy_finds(&build->greedy, start, batch[i], PROBE_LIST,
							 spec->rows))
				continue;
			astray[i] = went_astray(build, batch[i]);
			choose_expanded(build, batch[i], spec->alpha, chosen);
		}
	for (uint32_t i = 0; i < count; i++)
		total += astray[i];
	team_foreach (team, range, spec->rows, graph_share(team, spec->rows))
		install_edges(build, batch, count, range, spec->alpha);
	return total;
}

/*
 * Groups give no edge out of a cluster that stands apart.  So random rows are
 * searched for, and linked as Vamana would if missed, until few searches
 * stray.  Partial graphs share that work.
 */
static void
link_clusters(Vamana *build)
{
	uint32_t rows = build->spec->rows;
	uint32_t most = build->spec->partial ? rows / 2 : rows;
	uint32_t probes = 0;
	uint32_t astray = 0;
	uint32_t count;

	if (build->team->rank == 0)
		random_permutation(build->orders[0], rows, ORDER_SEED);
	team_barrier(build->team);
	for (uint32_t done = 0; done < most; done += count)
	{
		count =
			most - done < build->max_batch ? most - done : build->max_batch;
		astray += link_missed(build, build->orders[0] + done, count);
		probes += count;
		if (probes < MIN_PROBES)
			continue;
		if (astray <= probes / ASTRAY_SHARE)
			break;
		probes = astray = 0;
	}
}

/* See "Distances" in the README. */
static void
set_weights(const Vamana *build, bool by_direction)
{
	if (!build->spec->by_direction)
		return;
	team_foreach (build->team, range, build->spec->rows, 4096)
		for (NodeId id = range.begin; id < range.end; id++)
		{
			Point *point = points_at(build->points, id);

			point->weight = by_direction ? direction_weight(point->square) : 1;
		}
}

static void
link_by_groups(Vamana *build)
{
	const VamanaSpec *spec = build->spec;

	set_weights(build, true);
	groups_link(build->team, &build->rows, spec->list_size, spec->alpha);
	edges_reverse(build->team, &build->rows, build->reached);
	trim_edges(build);
	link_clusters(build);
	trim_edges(build);
	set_weights(build, false);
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
	Vamana build = allocate(team, spec, points, graph);

	team_foreach (team, range, build.nodes, 4096)
		for (NodeId id = range.begin; id < range.end; id++)
			*graph_edges(graph, id) = (Edges) {0, 0};
	if (vamana_uses_groups(spec))
		link_by_groups(&build);
	else
		link_by_searches(&build);
	if (spec->queries > 0)
		sample_edges_add(team, spec, &build.rows, &build.greedy);

	if (team->rank == 0)
		edges_adopt_orphans(team, &build.rows, build.reached);
	team_barrier(team);
	team->used = mark;
}
