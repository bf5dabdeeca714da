/*
 * sample_edges.c
 *	  Stitching the answers of all sample queries, in a new graph.
 */
#include "graph/sample_edges.h"
#include "graph/stitch.h"

/* Queries searched for at once, before their answers are joined. */
#define STITCH_BATCH 32

typedef struct Stitcher
{
	Stitch *stitches;
	Distances *between; /* this member's own */
} Stitcher;

static Stitcher
allocate(Team *team)
{
	Stitcher stitcher;

	stitcher.stitches = team_alloc(team, STITCH_BATCH, sizeof(Stitch));
	stitcher.between = team_alloc_own(team, 1, sizeof(Distances));
	return stitcher;
}

/* Allocates on a measuring team as sample_edges_add() would. */
void
sample_edges_measure(Team *team)
{
	size_t mark = team->used;

	(void) allocate(team);
	team->used = mark;
}

static void
choose_fellows(const RowGraph *rows, Distances *between, Stitch *stitch)
{
	Panel panel = rows->panel;

	if (panel.tiles == NULL)
	{
		stitch_choose(points_ruler(rows->points), between, stitch);
		return;
	}
	panel_fill(&panel, stitch->answers, stitch->count);
	for (int place = 0; place < stitch->count; place += TILE)
		panel_measure(&panel, place / TILE, &panel, between->of[place],
					  sizeof(between->of[0]) / sizeof(float));
	stitch_choose_measured(between, stitch);
}

static void
join_answers(const RowGraph *rows, const Stitch *stitch, TeamRange range)
{
	for (int place = 0; place < stitch->count; place++)
	{
		NodeId row = stitch->answers[place];
		Edges *edges = graph_edges(rows->graph, row);

		if (row >= range.begin && row < range.end)
			(void) stitch_apply(
				stitch, place,
				(EdgeList) {edges->to, &edges->degree, &edges->stitched},
				rows->max_degree);
	}
}

/*
 * Called by every member.  The queries are the points after the rows.  A
 * search's list is longer by "slack" than the answers that are wanted.
 */
void
sample_edges_add(Team *team, const RowGraph *rows, uint32_t queries,
				 Greedy *greedy, int slack)
{
	size_t mark = team->used;
	Stitcher stitcher = allocate(team);
	int breadth = stitch_breadth(rows->rows, queries);

	for (uint32_t first = 0; first < queries; first += STITCH_BATCH)
	{
		uint32_t count =
			queries - first < STITCH_BATCH ? queries - first : STITCH_BATCH;

		team_foreach (team, range, count, 1)
		{
			Stitch *stitch = &stitcher.stitches[range.begin];

			greedy_search_widely(greedy, rows->rows + first + range.begin,
								 breadth + slack, rows->rows);
			stitch->count =
				greedy->listed < breadth ? greedy->listed : breadth;
			for (int i = 0; i < stitch->count; i++)
				stitch->answers[i] = greedy_result(greedy, i);
			choose_fellows(rows, stitcher.between, stitch);
		}
		team_foreach (team, range, rows->rows, graph_share(team, rows->rows))
			for (uint32_t i = 0; i < count; i++)
				join_answers(rows, &stitcher.stitches[i], range);
	}
	team->used = mark;
}
