/*
 * votes.c
 *	  Choosing the edges that many queries want most.
 *
 * A few rows answer most queries, and are offered far more edges than they
 * can hold.  So each query's stitch is only a set of votes, which count for
 * more the nearer both ends are to the query.  Queries vote in rounds that fit
 * the memory, and a round changes each node once.
 */
#include <math.h>

#include "graph/neighbors.h"
#include "graph/node_map.h"
#include "graph/votes.h"
#include "kernels/kernels.h"

/* Each row should be among the answers of about this many queries. */
#define COVERAGE 3
#define MIN_ANSWERS 64

/* The most neighbors of one node whose votes are counted. */
#define MAX_TALLIED 512

/* This many of a node's edges stay plain, or a quarter if that is fewer. */
#define KEPT_PLAIN 7

/* An answer's worth falls with its rank plus this. */
#define RANK_OFFSET 10.0F

#define NO_ANSWER UINT32_MAX
#define EMPTY_SLOT UINT64_MAX

/* Query q's answer of rank r is number q * breadth + r. */
struct Answer
{
	NodeId id;
	uint32_t next; /* with the same node, at no better a rank */
	uint8_t degree;
	uint8_t neighbors[ANSWER_EDGES]; /* their ranks */
};

/* A round takes at least one query, whatever the memory. */
Votes
votes_alloc(Team *team, uint64_t rows, uint32_t queries, size_t memory)
{
	uint64_t breadth = COVERAGE * rows / queries;
	size_t answers = (memory < ROUND_MEMORY ? memory : ROUND_MEMORY) /
					 (sizeof(Answer) + sizeof(uint64_t) * 5 / 4);
	Votes votes;

	breadth = breadth > MIN_ANSWERS ? breadth : MIN_ANSWERS;
	votes.breadth = breadth < MAX_ANSWERS ? (int) breadth : MAX_ANSWERS;

	/* Rounds are equal, since the last has the last word. */
	votes.queries = answers / votes.breadth + 1;
	votes.queries = (queries - 1) / ((queries - 1) / votes.queries + 1) + 1;

	answers = (size_t) votes.queries * votes.breadth;
	votes.size = answers * 5 / 4;
	votes.answers = team_alloc(team, answers, sizeof(Answer));
	votes.slots = team_alloc(team, votes.size, sizeof(uint64_t));
	return votes;
}

/* Records the votes of a round's query.  Members may cast at the same time. */
void
votes_cast(const Votes *votes, uint32_t number, const Stitch *stitch)
{
	Answer *answers = votes->answers + (size_t) number * votes->breadth;

	for (int rank = 0; rank < stitch->count; rank++)
	{
		answers[rank].id = stitch->answers[rank];
		answers[rank].degree = stitch->degrees[rank];
		memcpy(answers[rank].neighbors, stitch->neighbors[rank],
			   stitch->degrees[rank]);
	}
	for (int rank = stitch->count; rank < votes->breadth; rank++)
		answers[rank].id = NO_NODE;
}

static void
chain_answer(const Votes *votes, uint32_t number)
{
	Answer *answer = &votes->answers[number];
	uint32_t slot = node_home(answer->id, votes->size);

	if (answer->id == NO_NODE)
		return;
	while (votes->slots[slot] != EMPTY_SLOT &&
		   votes->slots[slot] >> 32 != answer->id)
		slot = slot + 1 < votes->size ? slot + 1 : 0;
	answer->next = (uint32_t) votes->slots[slot];
	votes->slots[slot] = (uint64_t) answer->id << 32 | number;
}

/* The nodes of one page can then be changed together. */
static void
sort_slots(const Votes *votes)
{
	uint32_t used = 0;

	for (uint32_t slot = 0; slot < votes->size; slot++)
	{
		uint64_t key = votes->slots[slot];

		votes->slots[slot] = EMPTY_SLOT;
		votes->slots[used] = key;
		used += key != EMPTY_SLOT;
	}
	keys_sort(votes->slots, used);
}

/* Called by every member, once this many queries have cast their votes. */
void
votes_close(Team *team, const Votes *votes, uint32_t queries)
{
	if (team->rank == 0)
	{
		memset(votes->slots, 0xFF, votes->size * sizeof(uint64_t));
		for (int rank = votes->breadth; rank-- > 0; team_poll(team))
			for (uint32_t query = 0; query < queries; query++)
				chain_answer(votes, query * votes->breadth + rank);
		sort_slots(votes);
	}
	team_barrier(team);
}

/*
 * "answers" are those of one query.  It matters more that a search expands an
 * edge's start than that its end ranks high, since rankings vary.  The
 * weightiest votes come first, so a full tally turns away little.
 */
static void
tally_answer(NodeMap *tally, const Answer *answers, int rank)
{
	const Answer *answer = &answers[rank];
	float weight = 1 / (RANK_OFFSET + (float) rank);

	for (int i = 0; i < answer->degree; i++)
	{
		int other = answer->neighbors[i];
		NodeValue *total = node_map_enter(tally, answers[other].id);

		if (total != NULL)
			total->real += weight / sqrtf(RANK_OFFSET + (float) other);
	}
}

static int
most_stitched(int max_degree)
{
	int quarter = (max_degree + 3) / 4;

	return max_degree - (quarter < KEPT_PLAIN ? quarter : KEPT_PLAIN);
}

/* Counts the votes in a slot below votes->size; false if it has no node. */
bool
votes_count(const Votes *votes, uint32_t slot, int max_degree,
			WantedEdges *wanted)
{
	uint32_t number = (uint32_t) votes->slots[slot];
	uint32_t room[NODE_MAP_WORDS(MAX_TALLIED)];
	Neighbor ranked[MAX_TALLIED];
	NodeMap tally;

	if (number == NO_ANSWER)
		return false;
	wanted->id = votes->answers[number].id;
	tally = node_map_make(room, MAX_TALLIED);
	for (; number != NO_ANSWER; number = votes->answers[number].next)
	{
		int rank = (int) (number % votes->breadth);

		tally_answer(&tally, votes->answers + (number - rank), rank);
	}

	for (int i = 0; i < tally.count; i++)
		ranked[i] = (Neighbor) {-tally.values[i].real, tally.ids[i]};
	neighbors_sort(ranked, tally.count);
	wanted->count = tally.count < most_stitched(max_degree)
						? tally.count
						: most_stitched(max_degree);
	for (int i = 0; i < wanted->count; i++)
		wanted->to[i] = ranked[i].id;
	return true;
}

/* A node's edges while it takes those that were wanted. */
typedef struct EdgeMerge
{
	EdgeList edges;
	int max_degree;
	int favoured; /* plain edges that outlast earlier stitched ones */
	bool wanted[MAX_DEGREE]; /* by place */
} EdgeMerge;

/*
 * The edge that a full node gives up, of those that were not wanted: its last
 * plain one, down to the favoured number, then its first stitched one, and
 * then plain ones again.  The node lacks a wanted edge, so there is such an
 * edge.
 */
static int
spare_edge(const EdgeMerge *merge)
{
	int max_degree = merge->max_degree;
	int plain = max_degree - *merge->edges.stitched;
	int spare = 0;
	int victim = 0;

	for (int i = 0; i < max_degree; i++)
	{
		if (merge->wanted[i])
			continue;
		if (i >= plain && spare > merge->favoured)
			break;
		victim = i;
		if (i >= plain)
			break;
		spare++;
	}
	return victim;
}

static void
move_edge(EdgeMerge *merge, int from, int to)
{
	merge->edges.to[to] = merge->edges.to[from];
	merge->wanted[to] = merge->wanted[from];
}

/*
 * Frees a place among a node's stitched edges, and returns it.  Few edges move
 * if a plain one goes, since WAL holds each word that changes.  Stitched ones
 * close up, so that those of the latest rounds stay longest.
 */
static int
make_room(EdgeMerge *merge)
{
	EdgeList edges = merge->edges;
	int plain = *edges.degree - *edges.stitched;
	int victim;

	if (*edges.degree < merge->max_degree)
	{
		++*edges.stitched;
		return (*edges.degree)++;
	}
	victim = spare_edge(merge);
	if (victim < plain)
	{
		++*edges.stitched;
		move_edge(merge, plain - 1, victim);
		return plain - 1;
	}
	for (; victim < merge->max_degree - 1; victim++)
		move_edge(merge, victim + 1, victim);
	return victim;
}

/*
 * Gives a node the wanted edges that it lacks; false if none.  If the graph
 * is stitched "again", earlier stitched edges give way sooner: they were
 * chosen among fewer rows, and plain ones are what leads to the new rows.
 */
bool
wanted_edges_add(const WantedEdges *wanted, EdgeList edges, int max_degree,
				 bool again)
{
	EdgeMerge merge = {edges, max_degree,
					   again ? max_degree / 2
							 : max_degree - most_stitched(max_degree)};
	NodeId lacking[MAX_DEGREE];
	int count = kernels.missing_ids(edges.to, *edges.degree, wanted->to,
									wanted->count, lacking);

	for (int i = 0; i < *edges.degree && count > 0; i++)
		merge.wanted[i] = ids_contain(wanted->to, wanted->count, edges.to[i]);
	for (int i = count - 1; i >= 0; i--)
	{
		int place = make_room(&merge);

		edges.to[place] = lacking[i];
		merge.wanted[place] = true;
	}
	return count > 0;
}

/* RobustStitch, for any graph.  Called by every member. */
void
stitch_in_rounds(Team *team, const Votes *votes, uint32_t queries,
				 const StitchTarget *target)
{
	for (uint32_t first = 0, count; first < queries; first += count)
	{
		count = queries - first;
		count = count < votes->queries ? count : votes->queries;
		team_foreach (team, range, count, 1)
			votes_cast(votes, range.begin,
					   target->answer(target->graph, first + range.begin,
									  votes->breadth));
		votes_close(team, votes, count);
		team_foreach (team, range, votes->size, APPLY_BATCH)
			target->apply(target->graph, votes, range);
	}
}
