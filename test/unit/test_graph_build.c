/*
 * test_graph_build.c
 *	  RobustVamana, Gorder and partitions, with threads for a team's members.
 */
#include <stdlib.h>

#include "check.h"
#include "graph/gorder.h"
#include "graph/neighbors.h"
#include "graph/partition.h"
#include "graph/vamana.h"
#include "kernels/kernels.h"
#include "team/random.h"
#include "threads.h"

#define DIMS 8
#define DEGREE 12
#define SECTOR 10
#define PARTS 7
#define MAX_ROWS 1503
#define MAX_MEMBERS 3
#define MEMORY (16 << 20)

/* What a team made.  Unused places are zero, so that two can be compared. */
typedef struct Outcome
{
	int degrees[MAX_ROWS];
	NodeId edges[MAX_ROWS][MAX_DEGREE];
	NodeId order[MAX_ROWS];
	Choices choices[MAX_ROWS];
} Outcome;

typedef struct Job
{
	const VamanaSpec *spec;
	bool bytes;
	Outcome *outcome;
} Job;

/* Two thirds of the rows are in a cluster, and the queries lie to one side. */
static void
make_vector(const VamanaSpec *spec, NodeId id, float *vector)
{
	for (int i = 0; i < DIMS; i++)
	{
		vector[i] = (float) (random_at(id, i) % 2000) / 1000 - 1;
		if (id >= spec->rows)
			vector[i] += 1;
		else if (id % 3 != 0)
			vector[i] /= 2;
	}
}

static void
divide(Team *team, const Job *job)
{
	uint32_t rows = job->spec->rows;
	Partitions partitions = partitions_alloc(team, PARTS, DIMS, rows);

	team_foreach (team, range, rows, 64)
		for (size_t id = range.begin; id < range.end; id++)
			make_vector(job->spec, id, partitions.sample + id * DIMS);
	partitions_train(team, &partitions);
	team_foreach (team, range, rows, 64)
		partitions_choose(&partitions, partitions.sample + range.begin * DIMS,
						  DIMS, range.end - range.begin,
						  job->outcome->choices + range.begin);
}

static void
run_member(Team *team, void *argument)
{
	Job *job = argument;
	const VamanaSpec *spec = job->spec;
	uint32_t nodes = spec->rows + spec->queries;
	Points points = points_alloc(team, nodes, DIMS, job->bytes);
	Graph graph = graph_alloc(team, nodes, vamana_capacity(spec));

	team_foreach (team, range, nodes, 64)
		for (NodeId id = range.begin; id < range.end; id++)
		{
			float vector[DIMS];

			make_vector(spec, id, vector);
			points_set(&points, id, vector, 1);
		}
	vamana_build(team, spec, &points, &graph);
	team_foreach (team, range, spec->rows, 64)
		for (NodeId id = range.begin; id < range.end; id++)
		{
			const Edges *edges = graph_edges(&graph, id);

			job->outcome->degrees[id] = edges->degree;
			memcpy(job->outcome->edges[id], edges->to,
				   edges->degree * sizeof(NodeId));
		}
	gorder_pack(team, &(GorderSpec) {spec->rows, spec->rows, SECTOR}, &graph,
				job->outcome->order);
	if (spec->rows >= PARTS)
		divide(team, job);
}

static Outcome *
build(const VamanaSpec *spec, bool bytes, int size)
{
	Outcome *outcome = calloc(1, sizeof(Outcome));
	char *memory = aligned_alloc(64, MEMORY);

	/* Nothing may depend on what the memory held. */
	memset(memory, 0x55 * size, MEMORY);
	threads_run(size, memory, MEMORY, run_member,
				&(Job) {spec, bytes, outcome});
	free(memory);
	return outcome;
}

static bool
edges_are_sound(const Outcome *outcome, uint32_t rows)
{
	int faults = 0;

	for (NodeId id = 0; id < rows; id++)
	{
		const NodeId *to = outcome->edges[id];

		faults += outcome->degrees[id] > DEGREE;
		for (int i = 0; i < outcome->degrees[id]; i++)
			faults +=
				to[i] >= rows || to[i] == id || ids_contain(to, i, to[i]);
	}
	return faults == 0;
}

static uint32_t
count_reachable(const Outcome *outcome)
{
	NodeId queue[MAX_ROWS] = {0};
	bool seen[MAX_ROWS] = {true};
	uint32_t count = 1;

	for (uint32_t head = 0; head < count; head++)
		for (int i = 0; i < outcome->degrees[queue[head]]; i++)
		{
			NodeId to = outcome->edges[queue[head]][i];

			if (!seen[to])
				queue[count++] = to;
			seen[to] = true;
		}
	return count;
}

static bool
is_permutation(const NodeId *order, uint32_t rows)
{
	int faults = 0;

	for (uint32_t i = 0; i < rows; i++)
		faults += order[i] >= rows || ids_contain(order, (int) i, order[i]);
	return faults == 0;
}

static int
edges_within_sectors(const Outcome *outcome, const NodeId *order)
{
	int count = 0;

	for (int i = 0; i < MAX_ROWS / SECTOR * SECTOR; i++)
		for (int j = 0; j < outcome->degrees[order[i]]; j++)
			count += ids_contain(order + i - i % SECTOR, SECTOR,
								 outcome->edges[order[i]][j]);
	return count;
}

static void
check_quality(const Outcome *outcome)
{
	NodeId shuffled[MAX_ROWS];
	int loads[PARTS] = {0};
	int packed = edges_within_sectors(outcome, outcome->order);
	int heaviest = 0;
	int same = 0;

	random_permutation(shuffled, MAX_ROWS, 1);
	check(packed > 10 * edges_within_sectors(outcome, shuffled),
		  "Gorder keeps %d edges within sectors, over ten times chance",
		  packed);

	for (int id = 0; id < MAX_ROWS; id++)
	{
		const uint32_t *chosen = outcome->choices[id].partitions;

		same += chosen[0] == chosen[1];
		for (int side = 0; side < 2; side++)
			if (++loads[chosen[side]] > heaviest)
				heaviest++;
	}
	check(same == 0 && heaviest < 1.15 * 2 * MAX_ROWS / PARTS,
		  "each row is in two partitions, of which the largest has %d rows",
		  heaviest);
}

static void
check_build(uint32_t rows, uint32_t queries, bool bytes)
{
	VamanaSpec spec = {.rows = rows,
					   .queries = queries,
					   .max_degree = DEGREE,
					   .list_size = 24,
					   .alpha = 1.2F};
	Outcome *alone = build(&spec, bytes, 1);

	if (check(edges_are_sound(alone, rows),
			  "%u rows, %u queries: edges lead to other rows, once each", rows,
			  queries))
		check(count_reachable(alone) == rows, "every row is reachable");
	if (check(is_permutation(alone->order, rows), "Gorder places each once") &&
		rows == MAX_ROWS)
		check_quality(alone);

	for (int size = 2; size <= MAX_MEMBERS; size++)
	{
		Outcome *together = build(&spec, bytes, size);

		/* NOLINTNEXTLINE(bugprone-suspicious-memory-comparison) */
		check(memcmp(alone, together, sizeof(Outcome)) == 0,
			  "a team of %d makes the same graph, order and partitions", size);
		free(together);
	}
	free(alone);
}

int
main(void)
{
	kernels_select();
	check_build(1, 0, false);
	check_build(2, 1, true);
	check_build(SECTOR + 1, 5, false);
	check_build(MAX_ROWS, 0, false);
	check_build(MAX_ROWS, MAX_ROWS / 10, true);
	return check_done();
}
