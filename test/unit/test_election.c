/*
 * test_election.c
 *	  Which stitched edges a round of queries elects, and what they replace.
 */
#include <math.h>
#include <string.h>

#include "check.h"
#include "graph/election.h"
#include "graph/neighbors.h"
#include "kernels/kernels.h"

#define DEGREE 8
#define HUB 1

static _Alignas(64) char memory[1 << 20];

/* The hub is the query's best answer, and votes for the one of this rank. */
static void
cast(const Election *election, uint32_t number, NodeId fellow, int rank)
{
	Stitch stitch = {.count = rank + 1, .answers = {HUB}, .degrees = {1}};

	for (int i = 1; i < rank; i++)
		stitch.answers[i] = 1000 + i;
	stitch.answers[rank] = fellow;
	stitch.fellows[0][0] = rank;
	election_cast(election, number, &stitch);
}

/* The third answer's only fellow, when the other two lie close together. */
static int
fellow_among(float from_first, float from_second)
{
	static Distances between;
	Stitch stitch = {.count = 3};

	for (int i = 0; i < 3; i++)
		for (int j = 0; j < TILE; j++)
			between.of[i][j] = j < 3 ? 0.1F : INFINITY;
	between.of[2][0] = between.of[0][2] = from_first;
	between.of[2][1] = between.of[1][2] = from_second;
	stitch_choose(&between, &stitch);
	return stitch.degrees[2] == 1 ? stitch.fellows[2][0] : -1;
}

/* What a closed round wants for the hub. */
static Elected
elected_for_hub(const Election *election, int max_degree)
{
	Elected elected;

	for (uint32_t slot = 0; slot < election->size; slot++)
		if (election_count(election, slot, max_degree, &elected) &&
			elected.id == HUB)
			return elected;
	return (Elected) {0};
}

/* Answers on a line, the best at one end and the worst next to it. */
static void
check_sponsors(void)
{
	static const float places[] = {0, 10, 5};
	static Distances between;
	Stitch stitch = {.count = 3, .answers = {HUB, 20, 30}};
	Team team = team_of_one(memory, sizeof(memory));
	Election election = election_alloc(&team, 100, 1, sizeof(memory));
	Elected hub;

	for (int i = 0; i < 3; i++)
		for (int j = 0; j < TILE; j++)
			between.of[i][j] = j < 3 ? fabsf(places[i] - places[j]) : INFINITY;
	stitch_choose(&between, &stitch);
	election_cast(&election, 0, &stitch);
	election_close(&team, &election, 1);
	hub = elected_for_hub(&election, DEGREE);

	check(stitch.degrees[0] == 1 && stitch.fellows[0][0] == 2,
		  "the best answer's only fellow is the worst");
	check(hub.count == 2 && hub.to[0] == 30 && hub.to[1] == 20,
		  "it gets an edge to the second best too");
}

static void
check_plain_edges(void)
{
	Team team = team_of_one(memory, sizeof(memory));
	Election election = election_alloc(&team, 100, 100, sizeof(memory));

	for (uint32_t i = 0; i < 100; i++)
		cast(&election, i, 100 + i, 1);
	election_close(&team, &election, 100);
	check(elected_for_hub(&election, 56).count == 49,
		  "a node of the default degree keeps seven plain edges");
}

static void
check_votes(void)
{
	static const NodeId fellows[] = {10, 11, 11, 12, 13, 14, 15, 16, 17};
	static const int ranks[] = {1, 5, 5, 40, 2, 30, 3, 4, 6};
	static const NodeId expected[] = {11, 10, 13, 15, 16, 17};
	uint32_t queries = sizeof(ranks) / sizeof(ranks[0]);
	Team team = team_of_one(memory, sizeof(memory));
	Election election = election_alloc(&team, 100, queries, sizeof(memory));
	Elected hub;

	for (uint32_t i = 0; i < queries; i++)
		cast(&election, i, fellows[i], ranks[i]);
	election_close(&team, &election, queries);
	hub = elected_for_hub(&election, DEGREE);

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
	Elected few = {HUB, 3, {20, 8, 21}};
	Elected most = {HUB, 6, {30, 31, 32, 33, 34, 35}};

	check(elected_apply(&few, edges, DEGREE, false) && stitched == 2 &&
			  memcmp(to, first, sizeof(to)) == 0,
		  "new edges replace the last plain ones that were not elected");
	check(!elected_apply(&few, edges, DEGREE, false),
		  "a repeat changes nothing");
	check(elected_apply(&most, edges, DEGREE, false) && stitched == 6 &&
			  memcmp(to, second, sizeof(to)) == 0,
		  "a quarter stay plain, and older stitched edges go instead");
}

static void
check_stitching_again(void)
{
	NodeId to[DEGREE] = {1, 2, 3, 4, 5, 20, 21, 22};
	uint16_t degree = DEGREE;
	uint16_t stitched = 3;
	Elected elected = {HUB, 2, {31, 30}};

	check(elected_apply(&elected, (EdgeList) {to, &degree, &stitched}, DEGREE,
						true) &&
			  stitched == 4 && ids_contain(to, DEGREE, 4) &&
			  ids_contain(to, DEGREE, 31),
		  "on a live index half stay plain, while earlier stitched edges go");
}

static void
check_rounds(void)
{
	Team team = team_measuring(1);
	Election election = election_alloc(&team, 1000000, 100000, 1 << 30);

	check(team.peak < ELECTION_MEMORY * 1.01 && election.queries > 1000,
		  "a round of %u queries keeps to its memory", election.queries);
	check(election_alloc(&team, 1000000, 100000, 0).queries == 1,
		  "without memory, a round has one query");
}

int
main(void)
{
	check(fellow_among(1.01F, 1) == 0 && fellow_among(1.5F, 1) == 1,
		  "the better answer gets an edge, unless it is clearly farther");
	check_sponsors();
	check_plain_edges();
	check_votes();
	check_replacement();
	check_stitching_again();
	check_rounds();
	return check_done();
}
