/*
 * test_votes.c
 *	  Which stitched edges a round of queries wants, and what they replace.
 */
#include <math.h>
#include <string.h>

#include "check.h"
#include "graph/votes.h"
#include "graph/neighbors.h"
#include "kernels/kernels.h"

#define DEGREE 8
#define HUB 1

static _Alignas(64) char memory[1 << 20];

/* The hub is the query's best answer, and votes for the one of this rank. */
static void
cast(const Votes *votes, uint32_t number, NodeId neighbor, int rank)
{
	Stitch stitch = {.count = rank + 1, .answers = {HUB}, .degrees = {1}};

	for (int i = 1; i < rank; i++)
		stitch.answers[i] = 1000 + i;
	stitch.answers[rank] = neighbor;
	stitch.neighbors[0][0] = rank;
	votes_cast(votes, number, &stitch);
}

/* What a closed round wants for the hub. */
static WantedEdges
wanted_for_hub(const Votes *votes, int max_degree)
{
	WantedEdges wanted;

	for (uint32_t slot = 0; slot < votes->size; slot++)
		if (votes_count(votes, slot, max_degree, &wanted) && wanted.id == HUB)
			return wanted;
	return (WantedEdges) {0};
}

/* Answers on a line, the best at one end and the worst next to it. */
static void
check_neighbors(void)
{
	static const float places[] = {0, 10, 5};
	static Distances between;
	Stitch stitch = {.count = 3, .answers = {HUB, 20, 30}};
	Team team = team_of_one(memory, sizeof(memory));
	Votes votes = votes_alloc(&team, 100, 1, sizeof(memory));
	WantedEdges hub;

	for (int i = 0; i < 3; i++)
		for (int j = 0; j < TILE; j++)
			between.of[i][j] = j < 3 ? fabsf(places[i] - places[j]) : INFINITY;
	stitch_choose(&between, &stitch);
	votes_cast(&votes, 0, &stitch);
	votes_close(&team, &votes, 1);
	hub = wanted_for_hub(&votes, DEGREE);

	check(stitch.degrees[0] == 1 && stitch.neighbors[0][0] == 2,
		  "the best answer's only neighbor is the worst");
	check(hub.count == 1 && hub.to[0] == 30, "and it wants that edge");
}

static void
check_plain_edges(void)
{
	Team team = team_of_one(memory, sizeof(memory));
	Votes votes = votes_alloc(&team, 100, 100, sizeof(memory));

	for (uint32_t i = 0; i < 100; i++)
		cast(&votes, i, 100 + i, 1);
	votes_close(&team, &votes, 100);
	check(wanted_for_hub(&votes, 56).count == 49,
		  "a node of the default degree keeps seven plain edges");
}

static void
check_votes(void)
{
	static const NodeId neighbors[] = {10, 11, 11, 12, 13, 14, 15, 16, 17};
	static const int ranks[] = {1, 5, 5, 40, 2, 30, 3, 4, 6};
	static const NodeId expected[] = {11, 10, 13, 15, 16, 17};
	uint32_t queries = sizeof(ranks) / sizeof(ranks[0]);
	Team team = team_of_one(memory, sizeof(memory));
	Votes votes = votes_alloc(&team, 100, queries, sizeof(memory));
	WantedEdges hub;

	for (uint32_t i = 0; i < queries; i++)
		cast(&votes, i, neighbors[i], ranks[i]);
	votes_close(&team, &votes, queries);
	hub = wanted_for_hub(&votes, DEGREE);

	check(hub.count == DEGREE * 3 / 4, "three quarters of the edges are won");
	check(memcmp(hub.to, expected, sizeof(expected)) == 0,
		  "two votes beat one, and a near answer beats a far one");
}

static void
check_replacement(void)
{
	static const NodeId first[DEGREE] = {1, 2, 3, 4, 5, 8, 20, 21};
	static const NodeId second[DEGREE] = {1, 2, 32, 33, 34, 35, 31, 30};
	NodeId to[DEGREE] = {1, 2, 3, 4, 5, 6, 7, 8};
	uint16_t degree = DEGREE;
	uint16_t stitched = 0;
	EdgeList edges = {to, &degree, &stitched};
	WantedEdges few = {HUB, 3, {20, 8, 21}};
	WantedEdges most = {HUB, 6, {30, 31, 32, 33, 34, 35}};

	check(wanted_edges_add(&few, edges, DEGREE, false) && stitched == 2 &&
			  memcmp(to, first, sizeof(to)) == 0,
		  "new edges replace the last plain ones that were not wanted");
	check(!wanted_edges_add(&few, edges, DEGREE, false),
		  "a repeat changes nothing");
	check(wanted_edges_add(&most, edges, DEGREE, false) && stitched == 6 &&
			  memcmp(to, second, sizeof(to)) == 0,
		  "a quarter stay plain, and older stitched edges go instead");
}

static void
check_stitching_again(void)
{
	NodeId to[DEGREE] = {1, 2, 3, 4, 5, 20, 21, 22};
	uint16_t degree = DEGREE;
	uint16_t stitched = 3;
	WantedEdges wanted = {HUB, 2, {31, 30}};

	check(wanted_edges_add(&wanted, (EdgeList) {to, &degree, &stitched},
						   DEGREE, true) &&
			  stitched == 4 && ids_contain(to, DEGREE, 4) &&
			  ids_contain(to, DEGREE, 31),
		  "on a live index half stay plain, while earlier stitched edges go");
}

static void
check_rounds(void)
{
	Team team = team_measuring(1);
	Votes votes = votes_alloc(&team, 1000000, 100000, 1 << 30);

	check(team.peak < ROUND_MEMORY * 1.01 && votes.queries > 1000,
		  "a round of %u queries keeps to its memory", votes.queries);
	check(votes_alloc(&team, 1000000, 100000, 0).queries == 1,
		  "without memory, a round has one query");
}

int
main(void)
{
	check_neighbors();
	check_plain_edges();
	check_votes();
	check_replacement();
	check_stitching_again();
	check_rounds();
	return check_done();
}
