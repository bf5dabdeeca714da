/*
 * greedy.c
 *	  GreedySearch over a graph under construction.
 *
 * A list entry is the key of a Neighbor whose number is doubled, which leaves
 * the lowest bit to say that the node has been expanded.
 */
#include "graph/greedy.h"
#include "graph/neighbors.h"
#include "team/random.h"

#define EXPANDED 1

/* Edges that are worth loading ahead. */
#define USUAL_DEGREE 56

#define STARTS 64
#define START_SEED 0x53746172

Greedy
greedy_alloc(Team *team, const Points *points, const Graph *graph,
			 uint32_t nodes, int list_size)
{
	Greedy greedy = {.points = points,
					 .graph = graph,
					 .nodes = nodes,
					 .epoch = UINT8_MAX,
					 .max_expanded = 4 * list_size + 64};

	greedy.marks = team_alloc_own(team, nodes, sizeof(uint8_t));
	greedy.list = team_alloc_own(team, list_size + 1, sizeof(uint64_t));
	greedy.expanded = team_alloc_own(
		team, greedy.max_expanded + MAX_PRUNE_CANDIDATES, sizeof(Neighbor));
	return greedy;
}

/* Returns the place that the key took. */
static inline int
list_insert(Greedy *greedy, int list_size, uint64_t key)
{
	uint64_t *list = greedy->list;
	int place = 0;

	for (int span = greedy->listed; span > 0;)
	{
		int half = span / 2;
		bool after = list[place + half] < key;

		place += after ? span - half : 0;
		span = half;
	}
	memmove(list + place + 1, list + place,
			(greedy->listed - place) * sizeof(uint64_t));
	list[place] = key;
	greedy->listed += greedy->listed < list_size;
	return place;
}

/* Collects the neighbours not yet scored, and starts loading their vectors. */
static int
unseen_neighbors(Greedy *greedy, NodeId id, NodeId below, NodeId *unseen)
{
	const Edges *edges = graph_edges(greedy->graph, id);
	uint8_t *marks = greedy->marks;
	uint8_t epoch = greedy->epoch;
	int count = 0;

	for (int i = 0; i < edges->degree; i++)
	{
		NodeId neighbor = edges->to[i];

		unseen[count] = neighbor;
		count += (marks[neighbor] != epoch) & (neighbor < below);
		marks[neighbor] = epoch;
	}
	for (int i = 0; i < count; i++)
		points_prefetch(greedy->points, unseen[i]);
	return count;
}

/*
 * "unseen" holds the distinct nodes to start from, and is then worked in.  A
 * probe is abandoned as soon as it comes upon its target, and returns true.
 */
static bool
search(Greedy *greedy, NodeId *unseen, int count, NodeId target, int list_size,
	   NodeId below, bool probe)
{
	float distances[MAX_PRUNE_CANDIDATES];
	uint64_t *list = greedy->list;
	int next = 0;

	if (++greedy->epoch == 0)
	{
		memset(greedy->marks, 0, greedy->nodes);
		greedy->epoch = 1;
	}
	for (int i = 0; i < count; i++)
		greedy->marks[unseen[i]] = greedy->epoch;
	greedy->listed = greedy->nexpanded = 0;

	for (;;)
	{
		Neighbor best;

		if (probe && greedy->marks[target] == greedy->epoch)
			return true;
		points_measure(greedy->points, target, unseen, count, distances);
		for (int i = 0; i < count; i++)
		{
			uint64_t key =
				neighbor_key((Neighbor) {distances[i], 2 * unseen[i]});
			int place;

			if (greedy->listed == list_size && key > list[list_size - 1])
				continue;
			place = list_insert(greedy, list_size, key);
			if (place <= next + 1)
				graph_prefetch(greedy->graph, unseen[i], USUAL_DEGREE);
			if (place < next)
				next = place;
		}

		while (next < greedy->listed && (list[next] & EXPANDED))
			next++;
		if (next == greedy->listed)
			return false;
		best = neighbor_of_key(list[next]);
		best.id /= 2;
		list[next] |= EXPANDED;
		if (next + 1 < greedy->listed)
			graph_prefetch(greedy->graph, greedy_result(greedy, next + 1),
						   USUAL_DEGREE);

		/* On a very long path the newest nodes are the ones to keep. */
		if (best.id != target)
		{
			if (greedy->nexpanded == greedy->max_expanded)
			{
				greedy->nexpanded /= 2;
				memmove(greedy->expanded, greedy->expanded + greedy->nexpanded,
						greedy->nexpanded * sizeof(Neighbor));
			}
			greedy->expanded[greedy->nexpanded++] = best;
		}
		count = unseen_neighbors(greedy, best.id, below, unseen);
	}
}

/*
 * Searches for the point "target" among the nodes numbered below "below",
 * leaving the results and the expanded nodes, less the target, in "greedy".
 */
void
greedy_search(Greedy *greedy, NodeId start, NodeId target, int list_size,
			  NodeId below)
{
	NodeId unseen[MAX_PRUNE_CANDIDATES] = {start};

	(void) search(greedy, unseen, 1, target, list_size, below, false);
}

/* Does that search come upon the node "target"?  If so, it has no results. */
bool
greedy_finds(Greedy *greedy, NodeId start, NodeId target, int list_size,
			 NodeId below)
{
	NodeId unseen[MAX_PRUNE_CANDIDATES] = {start};

	return search(greedy, unseen, 1, target, list_size, below, true);
}

/*
 * Like greedy_search(), from evenly spaced nodes as a scan would start.  Which
 * those will be is not known yet, so they differ from target to target.
 */
void
greedy_search_widely(Greedy *greedy, NodeId target, int list_size,
					 NodeId below)
{
	NodeId unseen[MAX_PRUNE_CANDIDATES] = {0};
	uint32_t count = below < STARTS ? below : STARTS;
	uint32_t step = below / count;
	NodeId first = random_at(START_SEED, target) % step;

	for (uint32_t i = 0; i < count; i++)
	{
		unseen[i] = first + i * step;
		points_prefetch(greedy->points, unseen[i]);
	}
	(void) search(greedy, unseen, (int) count, target, list_size, below,
				  false);
}

/* "rank" is below greedy->listed. */
NodeId
greedy_result(const Greedy *greedy, int rank)
{
	return (NodeId) greedy->list[rank] / 2;
}
