/*
 * test_graph_search.c
 *	  Graphs that are linked by groups, on rows of awkward shapes.
 */
#include <math.h>
#include <stdlib.h>

#include "check.h"
#include "graph/greedy.h"
#include "graph/neighbors.h"
#include "graph/vamana.h"
#include "team/random.h"
#include "threads.h"

#define ROWS (MIN_GROUPED_ROWS + 907)
#define QUERIES 40
#define MAX_DIMS 50
#define DEGREE 24
#define LIST 32
#define MEMORY (16 << 20)

typedef struct Rows
{
	const char *name;
	int dims; /* MAX_DIMS are kept as bytes */
	int clusters;
	float spread;  /* of a cluster, against 1 between them */
	int copies;	   /* one row in this many is the same */
	bool weighted; /* for inner product, with lengths that vary */
} Rows;

typedef struct Outcome
{
	const Rows *rows;
	uint64_t digest;
	int faults;
	int unreached;
	int missed;
	bool fits;
} Outcome;

static float
noise(uint64_t seed, int i)
{
	return (float) (random_at(seed, i) % 20000) / 10000 - 1;
}

/* Clusters come one after another, as they often do in a table. */
static void
set_point(const Rows *rows, const Points *points, NodeId id)
{
	NodeId source = rows->copies > 0 && id % rows->copies == 0 ? 0 : id;
	uint64_t cluster = (uint64_t) source * rows->clusters / ROWS;
	float length = rows->weighted ? expf(noise(source, MAX_DIMS)) : 1;
	float vector[MAX_DIMS];
	float square = 0;

	for (int i = 0; i < rows->dims; i++)
	{
		vector[i] = length * (noise(~cluster, i) * (rows->clusters > 1) +
							  rows->spread * noise(source, i));
		square += vector[i] * vector[i];
	}
	points_set(points, id, vector, rows->weighted ? 1 / square : 1);
}

static void
inspect_edges(const Graph *graph, Outcome *outcome)
{
	bool reached[ROWS] = {false};

	for (NodeId id = 0; id < ROWS; id++)
	{
		const Edges *edges = graph_edges(graph, id);

		outcome->faults += edges->degree > DEGREE || edges->degree == 0;
		for (int i = 0; i < edges->degree; i++)
		{
			NodeId to = edges->to[i];

			outcome->faults +=
				to >= ROWS || to == id || ids_contain(edges->to, i, to);
			outcome->digest = random_at(outcome->digest, to);
			reached[to % ROWS] = true;
		}
	}
	for (NodeId id = 0; id < ROWS; id++)
		outcome->unreached +=
			!reached[id] &&
			(outcome->rows->copies == 0 || id % outcome->rows->copies != 0);
}

/* A search for a row may end at a copy of it. */
static void
search_rows(Greedy *greedy, Outcome *outcome)
{
	for (NodeId id = 0; id < ROWS; id += 5)
	{
		NodeId best;

		greedy_search(greedy, random_at(1, id) % ROWS, id, LIST, ROWS);
		best = greedy_result(greedy, 0);
		outcome->missed += memcmp(points_at(greedy->points, best),
								  points_at(greedy->points, id),
								  points_record_size(greedy->points)) != 0;
	}
}

static void
run_member(Team *team, void *argument)
{
	Outcome *outcome = argument;
	const Rows *rows = outcome->rows;
	VamanaSpec spec = {ROWS, QUERIES,			DEGREE,			64,
					   1.2F, CANDIDATES_GROUPS, !rows->weighted};
	Points points =
		points_alloc(team, ROWS + QUERIES, rows->dims, rows->dims == MAX_DIMS);
	Graph graph = graph_alloc(team, ROWS + QUERIES, vamana_capacity(&spec));
	Greedy greedy = greedy_alloc(team, &points, &graph, ROWS, LIST);
	Team measuring = team_measuring(team->size);

	team_foreach (team, range, ROWS + QUERIES, 64)
		for (NodeId id = range.begin; id < range.end; id++)
			set_point(rows, &points, id);
	vamana_measure(&measuring, &spec, &points);
	vamana_build(team, &spec, &points, &graph);
	if (team->rank != 0)
		return;
	outcome->fits = team->peak == team->used + measuring.peak;
	inspect_edges(&graph, outcome);
	search_rows(&greedy, outcome);
}

static Outcome
build(const Rows *rows, int size)
{
	Outcome outcome = {rows};
	char *memory = aligned_alloc(64, MEMORY);

	/* Nothing may depend on what the memory held. */
	memset(memory, 0x55 * size, MEMORY);
	threads_run(size, memory, MEMORY, run_member, &outcome);
	free(memory);
	return outcome;
}

/* A build plans for all rows, and then links only the distinct ones. */
static void
check_memory_grows(int list_size)
{
	size_t most = 0;
	int faults = 0;

	for (uint32_t rows = MIN_GROUPED_ROWS - 10; rows < 1000000;
		 rows += 1 + rows / 5000)
	{
		VamanaSpec spec = {rows,	  QUERIES, DEGREE,
						   list_size, 1.2F,	   CANDIDATES_GROUPS};
		Team team = team_measuring(2);

		vamana_measure(&team, &spec, &(Points) {MAX_DIMS});
		faults += team.peak < most;
		most = team.peak;
	}
	check(faults == 0, "with a list of %d, fewer rows never need more memory",
		  list_size);
}

int
main(void)
{
	static const Rows kinds[] = {{"a line", 1, 1, 1},
								 {"a plane", 2, 1, 1},
								 {"a cloud", MAX_DIMS, 1, 1},
								 {"a few clusters far apart", 16, 8, 0.01F},
								 {"many small clusters", MAX_DIMS, 100, 0.1F},
								 {"a third copies", 8, 1, 1, 3},
								 {"inner product", 16, 20, 0.5F, 0, true}};

	kernels_select();
	for (size_t i = 0; i < sizeof(kinds) / sizeof(Rows); i++)
	{
		Outcome alone = build(&kinds[i], 1);
		Outcome together = build(&kinds[i], 2 + (int) i % 2);

		check(alone.faults == 0, "%s: edges lead to other rows, once each",
			  kinds[i].name);
		check(alone.unreached == 0, "%d rows have no edge to them",
			  alone.unreached);
		check(alone.missed <= ROWS / 5 / 25,
			  "searches from anywhere miss %d of %d rows", alone.missed,
			  ROWS / 5 + 1);
		check(alone.digest == together.digest, "a team makes the same graph");
		check(alone.fits && together.fits, "in the memory that was measured");
	}
	check_memory_grows(4);
	check_memory_grows(128);
	check_memory_grows(2048);
	return check_done();
}
