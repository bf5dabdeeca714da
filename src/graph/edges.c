/*
 * edges.c
 *	  Pruning, reversing and completing the edges of a new graph.
 */
#include "graph/edges.h"
#include "graph/neighbors.h"
#include "graph/stitch.h"
#include "kernels/kernels.h"

/* Pruning by tiles is faster, but a small build cannot spare the memory. */
RowGraph
edges_alloc(Team *team, const Points *points, const Graph *graph,
			uint32_t rows, int max_degree, bool tiled)
{
	RowGraph result = {points, graph, rows, max_degree};
	size_t side = (size_t) tiles_for(graph->capacity) * TILE;

	if (tiled)
	{
		result.panel = panel_alloc(
			team, points,
			graph->capacity > MAX_ANSWERS ? graph->capacity : MAX_ANSWERS);
		result.table = (PruneTable) {
			team_alloc_own(team, side * side, sizeof(float)), side};
	}
	return result;
}

/* Lists a node's neighbours with their distances, and returns how many. */
int
edges_measure(const RowGraph *rows, NodeId id, Neighbor *neighbors)
{
	const Edges *edges = graph_edges(rows->graph, id);
	float distances[MAX_PRUNE_CANDIDATES];

	for (int i = 0; i < edges->degree; i++)
		points_prefetch(rows->points, edges->to[i]);
	points_measure(rows->points, id, edges->to, edges->degree, distances);
	for (int i = 0; i < edges->degree; i++)
		neighbors[i] = (Neighbor) {distances[i], edges->to[i]};
	return edges->degree;
}

void
edges_prune(const RowGraph *rows, NodeId id, float alpha)
{
	Neighbor candidates[MAX_PRUNE_CANDIDATES];
	Edges *edges = graph_edges(rows->graph, id);
	int count = edges_measure(rows, id, candidates);
	Panel panel = rows->panel;

	if (panel.tiles == NULL)
	{
		edges->degree =
			robust_prune(points_ruler(rows->points), candidates, count, alpha,
						 rows->max_degree, edges->to);
		return;
	}
	neighbors_sort_jumbled(candidates, count);
	for (int i = 0; i < count; i++)
		edges->to[i] = candidates[i].id;
	panel_fill(&panel, edges->to, count);
	panel_measure_within(&panel, rows->table);
	edges->degree = robust_prune_table(rows->table, candidates, count, alpha,
									   rows->max_degree, edges->to);
}

/* Adds those of some distinct edges that are new, pruning when it is full. */
void
edges_add(const RowGraph *rows, NodeId id, const NodeId *to, int count,
		  float alpha)
{
	Edges *edges = graph_edges(rows->graph, id);
	NodeId fresh[MAX_DEGREE];

	if (edges->degree + count < rows->graph->capacity)
	{
		edges->degree += kernels.missing_ids(edges->to, edges->degree, to,
											 count, edges->to + edges->degree);
		return;
	}
	count = kernels.missing_ids(edges->to, edges->degree, to, count, fresh);
	for (int i = 0; i < count; i++)
	{
		edges->to[edges->degree++] = fresh[i];
		if (edges->degree == rows->graph->capacity)
			edges_prune(rows, id, alpha);
	}
}

static void
reverse_into(const RowGraph *rows, const uint8_t *degrees, NodeId id,
			 TeamRange range)
{
	const NodeId *to = graph_edges(rows->graph, id)->to;
	NodeId targets[UINT8_MAX + 1];
	int count = 0;

	for (int i = 0; i < degrees[id]; i++)
	{
		targets[count] = to[i];
		count += to[i] - range.begin < range.end - range.begin;
	}
	for (int i = 0; i < count; i++)
		graph_prefetch(rows->graph, targets[i], rows->max_degree);
	for (int i = 0; i < count; i++)
	{
		Edges *edges = graph_edges(rows->graph, targets[i]);

		if (edges->degree + 1 < rows->graph->capacity)
			edges->degree +=
				kernels.missing_ids(edges->to, degrees[targets[i]], &id, 1,
									edges->to + edges->degree);
	}
}

/*
 * Called by every member.  Adds the reverse of each edge where there is room,
 * beyond max_degree too.  "degrees" is a shared byte a row to work in.
 */
void
edges_reverse(Team *team, const RowGraph *rows, uint8_t *degrees)
{
	team_foreach (team, range, rows->rows, 4096)
		for (NodeId id = range.begin; id < range.end; id++)
		{
			Edges *edges = graph_edges(rows->graph, id);

			if (edges->degree > UINT8_MAX)
				edges->degree = UINT8_MAX;
			degrees[id] = edges->degree;
		}

	/* Members read only the edges that were there before. */
	team_foreach (team, range, rows->rows, graph_share(team, rows->rows))
		for (NodeId id = 0; id < rows->rows; id++)
		{
			reverse_into(rows, degrees, id, range);
			if (id % 1024 == 0)
				team_poll(team);
		}
}

/*
 * Pruning tends to cut all edges to an outlying row, and such rows are what
 * outlying queries ask for.  Gives each an edge from its nearest neighbour
 * that has room, or else in place of that neighbour's least useful edge.
 * One member's work; "reached" is a byte a row to work in.
 */
void
edges_adopt_orphans(Team *team, const RowGraph *rows, uint8_t *reached)
{
	memset(reached, 0, rows->rows);
	for (NodeId id = 0; id < rows->rows; id++)
	{
		const Edges *edges = graph_edges(rows->graph, id);

		for (int i = 0; i < edges->degree; i++)
			reached[edges->to[i]] += reached[edges->to[i]] < UINT8_MAX;
		if (id % 4096 == 0)
			team_poll(team);
	}

	for (NodeId id = 0; id < rows->rows; id++)
	{
		const Edges *own = graph_edges(rows->graph, id);

		for (int i = 0; i < own->degree && reached[id] < 2; i++)
		{
			Edges *edges = graph_edges(rows->graph, own->to[i]);
			int plain = edges->degree - edges->stitched;

			if (ids_contain(edges->to, edges->degree, id))
				continue;
			if (edges->degree < rows->max_degree)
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
