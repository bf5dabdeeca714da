/*
 * stitch.c
 *	  RobustStitch: joining the rows that answer the same query.
 */
#include "graph/neighbors.h"
#include "graph/stitch.h"

/*
 * Chooses up to "wanted" new edges for a row among a query's answers, which
 * come nearest to the query first.  Returns how many.
 */
int
stitch_choose(Ruler ruler, NodeId row, const NodeId *linked, int nlinked,
			  const NodeId *answers, int nanswers, int wanted, NodeId *chosen)
{
	int count = 0;

	for (int i = 0; i < nanswers && count < wanted; i++)
		if (answers[i] != row && !ids_contain(linked, nlinked, answers[i]))
			chosen[count++] = answers[i];
	return count;
}

/*
 * Replaces a row's edges to queries, and shares its spare room among those
 * queries' answers.  The paper goes query by query; row by row gives the same
 * edges and writes to one node only.
 */
void
robust_stitch(Ruler ruler, const Graph *graph, NodeId row, NodeId first_query,
			  int max_degree)
{
	Edges *edges = graph_edges(graph, row);
	NodeId queries[MAX_DEGREE];
	int nqueries = 0;
	int plain = 0;

	for (int i = 0; i < edges->degree; i++)
		if (edges->to[i] >= first_query)
			queries[nqueries++] = edges->to[i];
		else
			edges->to[plain++] = edges->to[i];
	edges->degree = plain;

	for (int i = 0; i < nqueries; i++)
	{
		const Edges *answers = graph_edges(graph, queries[i]);
		int share = (max_degree - edges->degree) / (nqueries - i);

		edges->degree +=
			stitch_choose(ruler, row, edges->to, edges->degree, answers->to,
						  answers->degree, share, edges->to + edges->degree);
	}
	edges->stitched = edges->degree - plain;
}
