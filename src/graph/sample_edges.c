/*
 * sample_edges.c
 *	  Stitching the answers of all sample queries, in a new graph.
 */
#include "graph/sample_edges.h"
#include "graph/votes.h"

/* A round's memory, in bytes a row.  The groups have just freed more. */
#define ROUND_BYTES 100

typedef struct Stitcher
{
	Votes votes;
	Stitch *stitch; /* this member's own */
	Distances *between;
	const VamanaSpec *spec;
	const RowGraph *rows;
	Greedy *greedy;
} Stitcher;

static Stitcher
allocate(Team *team, const VamanaSpec *spec)
{
	Stitcher stitcher = {.spec = spec};

	stitcher.votes = votes_alloc(team, spec->rows, spec->queries,
								 (size_t) spec->rows * ROUND_BYTES);
	stitcher.stitch = team_alloc_own(team, 1, sizeof(Stitch));
	stitcher.between = team_alloc_own(team, 1, sizeof(Distances));
	return stitcher;
}

/* Allocates on a measuring team as sample_edges_add() would. */
void
sample_edges_measure(Team *team, const VamanaSpec *spec)
{
	size_t mark = team->used;

	(void) allocate(team, spec);
	team->used = mark;
}

/* The search has needed the points' plain weights, so these come after. */
static void
weigh_by_direction(const Points *points, const Stitch *stitch,
				   Distances *between)
{
	float weights[MAX_ANSWERS];

	for (int i = 0; i < stitch->count; i++)
		weights[i] =
			direction_weight(points_at(points, stitch->answers[i])->square);
	for (int i = 0; i < stitch->count; i++)
		for (int j = 0; j < stitch->count; j++)
			between->of[i][j] *= weights[i] * weights[j];
}

static void
measure_answers(const RowGraph *rows, const Stitch *stitch, Distances *between)
{
	Panel panel = rows->panel;

	if (panel.tiles == NULL)
	{
		stitch_measure(points_ruler(rows->points), stitch, between);
		return;
	}
	panel_fill(&panel, stitch->answers, stitch->count);
	panel_measure_pairs(&panel,
						(PruneTable) {(float *) between->of,
									  sizeof(between->of[0]) / sizeof(float)});
}

/* A search's list is somewhat longer than the answers that are wanted. */
static const Stitch *
answer_query(void *arg, uint32_t query, int breadth)
{
	const Stitcher *stitcher = arg;
	const VamanaSpec *spec = stitcher->spec;
	const RowGraph *rows = stitcher->rows;
	Greedy *greedy = stitcher->greedy;
	Stitch *stitch = stitcher->stitch;

	greedy_search_widely(greedy, spec->rows + query,
						 breadth + spec->list_size / 4, spec->rows);
	stitch->count = greedy->listed < breadth ? greedy->listed : breadth;
	for (int i = 0; i < stitch->count; i++)
		stitch->answers[i] = greedy_result(greedy, i);
	measure_answers(rows, stitch, stitcher->between);
	if (spec->by_direction)
		weigh_by_direction(rows->points, stitch, stitcher->between);
	stitch_choose(stitcher->between, stitch);
	return stitch;
}

static void
join_answers(void *arg, const Votes *votes, TeamRange slots)
{
	const RowGraph *rows = ((const Stitcher *) arg)->rows;

	for (uint32_t slot = slots.begin; slot < slots.end; slot++)
	{
		WantedEdges wanted;
		Edges *edges;

		if (!votes_count(votes, slot, rows->max_degree, &wanted))
			continue;
		edges = graph_edges(rows->graph, wanted.id);
		(void) wanted_edges_add(
			&wanted, (EdgeList) {edges->to, &edges->degree, &edges->stitched},
			rows->max_degree, false);
	}
}

/* Called by every member.  The queries are the points after the rows. */
void
sample_edges_add(Team *team, const VamanaSpec *spec, const RowGraph *rows,
				 Greedy *greedy)
{
	size_t mark = team->used;
	Stitcher stitcher = allocate(team, spec);

	stitcher.rows = rows;
	stitcher.greedy = greedy;
	stitch_in_rounds(team, &stitcher.votes, spec->queries,
					 &(StitchTarget) {answer_query, join_answers, &stitcher});
	team->used = mark;
}
