/*
 * election.c
 *	  Choosing the edges that many queries want most.
 *
 * A few rows answer most queries, and are offered far more edges than they
 * can hold.  So each query's stitch is only a set of votes, which count for
 * more the nearer both ends are to the query.  Queries vote in rounds that fit
 * the memory, and a round changes each node once.
 */
#include <math.h>

#include "graph/election.h"
#include "graph/neighbors.h"
#include "kernels/kernels.h"

/* Each row should be among the answers of about this many queries. */
#define COVERAGE 3
#define MIN_ANSWERS 64

/* The most fellows of one node whose votes are counted. */
#define MAX_TALLIED 512

/* This many of a node's edges stay plain, or a quarter if that is fewer. */
#define KEPT_PLAIN 7

#define NO_ANSWER UINT32_MAX
#define EMPTY_SLOT UINT64_MAX

/* Query q's answer of rank r is number q * breadth + r. */
struct Answer
{
	NodeId id;
	uint32_t next; /* with the same node, at no better a rank */
	uint8_t degree;
	uint8_t fellows[MAX_FELLOWS]; /* their ranks */

	/* Lists of the ranks that have it as first or second sponsor; 0 ends. */
	uint8_t first_ward[SPONSORS];
	uint8_t next_ward[SPONSORS];
};

typedef struct Tally
{
	int count;
	Neighbor fellows[MAX_TALLIED]; /* with minus their votes for distances */
	uint16_t places[2 * MAX_TALLIED]; /* a hash table of places plus one */
} Tally;

/* A round takes at least one query, whatever the memory. */
Election
election_alloc(Team *team, uint64_t rows, uint32_t queries, size_t memory)
{
	uint64_t breadth = COVERAGE * rows / queries;
	size_t answers = (memory < ELECTION_MEMORY ? memory : ELECTION_MEMORY) /
					 (sizeof(Answer) + sizeof(uint64_t) * 5 / 4);
	Election election;

	breadth = breadth > MIN_ANSWERS ? breadth : MIN_ANSWERS;
	election.breadth = breadth < MAX_ANSWERS ? (int) breadth : MAX_ANSWERS;

	/* Rounds are equal, since the last has the last word. */
	election.queries = answers / election.breadth + 1;
	election.queries =
		(queries - 1) / ((queries - 1) / election.queries + 1) + 1;

	answers = (size_t) election.queries * election.breadth;
	election.size = answers * 5 / 4;
	election.answers = team_alloc(team, answers, sizeof(Answer));
	election.slots = team_alloc(team, election.size, sizeof(uint64_t));
	return election;
}

/* Records the votes of a round's query.  Members may cast at the same time. */
void
election_cast(const Election *election, uint32_t number, const Stitch *stitch)
{
	Answer *answers = election->answers + (size_t) number * election->breadth;

	for (int rank = 0; rank < stitch->count; rank++)
	{
		answers[rank].id = stitch->answers[rank];
		answers[rank].degree = stitch->degrees[rank];
		memcpy(answers[rank].fellows, stitch->fellows[rank],
			   stitch->degrees[rank]);
		memset(answers[rank].first_ward, 0, SPONSORS);
	}
	for (int rank = stitch->count - 1; rank > 0; rank--)
		for (int i = 0; i < stitch->nsponsors[rank]; i++)
		{
			Answer *sponsor = &answers[stitch->sponsors[rank][i]];

			answers[rank].next_ward[i] = sponsor->first_ward[i];
			sponsor->first_ward[i] = rank;
		}
	for (int rank = stitch->count; rank < election->breadth; rank++)
		answers[rank].id = NO_NODE;
}

static inline uint32_t
home_of(NodeId id, uint32_t size)
{
	return (uint64_t) (id * 0x9E3779B1U) * size >> 32;
}

static void
chain_answer(const Election *election, uint32_t number)
{
	Answer *answer = &election->answers[number];
	uint32_t slot = home_of(answer->id, election->size);

	if (answer->id == NO_NODE)
		return;
	while (election->slots[slot] != EMPTY_SLOT &&
		   election->slots[slot] >> 32 != answer->id)
		slot = slot + 1 < election->size ? slot + 1 : 0;
	answer->next = (uint32_t) election->slots[slot];
	election->slots[slot] = (uint64_t) answer->id << 32 | number;
}

/* The nodes of one page can then be changed together. */
static void
sort_slots(const Election *election)
{
	uint32_t used = 0;

	for (uint32_t slot = 0; slot < election->size; slot++)
	{
		uint64_t key = election->slots[slot];

		election->slots[slot] = EMPTY_SLOT;
		election->slots[used] = key;
		used += key != EMPTY_SLOT;
	}
	keys_sort(election->slots, used);
}

/* Called by every member, once this many queries have cast their votes. */
void
election_close(Team *team, const Election *election, uint32_t queries)
{
	if (team->rank == 0)
	{
		memset(election->slots, 0xFF, election->size * sizeof(uint64_t));
		for (int rank = election->breadth; rank-- > 0; team_poll(team))
			for (uint32_t query = 0; query < queries; query++)
				chain_answer(election, query * election->breadth + rank);
		sort_slots(election);
	}
	team_barrier(team);
}

/* The weightiest votes come first, so a full tally turns away little. */
static void
tally_vote(Tally *tally, NodeId fellow, float weight)
{
	uint32_t slot = home_of(fellow, 2 * MAX_TALLIED);

	for (; tally->places[slot] != 0; slot = (slot + 1) % (2 * MAX_TALLIED))
	{
		Neighbor *known = &tally->fellows[tally->places[slot] - 1];

		if (known->id == fellow)
		{
			known->distance -= weight;
			return;
		}
	}
	if (tally->count == MAX_TALLIED)
		return;
	tally->fellows[tally->count++] = (Neighbor) {-weight, fellow};
	tally->places[slot] = tally->count;
}

/*
 * "answers" are those of one query.  It matters more that a search expands an
 * edge's start than that its end ranks high, since rankings vary.
 */
static void
tally_answer(Tally *tally, const Answer *answers, int rank)
{
	const Answer *answer = &answers[rank];
	float weight = 1 / (RANK_OFFSET + (float) rank);

	for (int i = 0; i < answer->degree; i++)
		tally_vote(tally, answers[answer->fellows[i]].id,
				   weight / sqrtf(RANK_OFFSET + (float) answer->fellows[i]));
	for (int i = 0; i < SPONSORS; i++)
		for (int ward = answer->first_ward[i]; ward != 0;
			 ward = answers[ward].next_ward[i])
			tally_vote(tally, answers[ward].id,
					   weight / sqrtf(RANK_OFFSET + (float) ward));
}

static int
most_stitched(int max_degree)
{
	int quarter = (max_degree + 3) / 4;

	return max_degree - (quarter < KEPT_PLAIN ? quarter : KEPT_PLAIN);
}

/* Counts the votes in a slot below election->size; false if it has no node. */
bool
election_count(const Election *election, uint32_t slot, int max_degree,
			   Elected *elected)
{
	uint32_t number = (uint32_t) election->slots[slot];
	Tally tally;

	if (number == NO_ANSWER)
		return false;
	elected->id = election->answers[number].id;
	tally.count = 0;
	memset(tally.places, 0, sizeof(tally.places));
	for (; number != NO_ANSWER; number = election->answers[number].next)
	{
		int rank = (int) (number % election->breadth);

		tally_answer(&tally, election->answers + (number - rank), rank);
	}

	neighbors_sort(tally.fellows, tally.count);
	elected->count = tally.count < most_stitched(max_degree)
						 ? tally.count
						 : most_stitched(max_degree);
	for (int i = 0; i < elected->count; i++)
		elected->to[i] = tally.fellows[i].id;
	return true;
}

/* A node's edges while it takes those that were elected. */
typedef struct Seating
{
	EdgeList edges;
	int max_degree;
	int favoured; /* plain edges that outlast earlier stitched ones */
	bool elected[MAX_DEGREE]; /* by place */
} Seating;

/*
 * The edge that a full node gives up, of those that were not elected: its last
 * plain one, down to the favoured number, then its first stitched one, and
 * then plain ones again.  The node lacks an elected edge, so there is such an
 * edge.
 */
static int
spare_edge(const Seating *seating)
{
	int max_degree = seating->max_degree;
	int plain = max_degree - *seating->edges.stitched;
	int spare = 0;
	int victim = 0;

	for (int i = 0; i < max_degree; i++)
	{
		if (seating->elected[i])
			continue;
		if (i >= plain && spare > seating->favoured)
			break;
		victim = i;
		if (i >= plain)
			break;
		spare++;
	}
	return victim;
}

static void
move_edge(Seating *seating, int from, int to)
{
	seating->edges.to[to] = seating->edges.to[from];
	seating->elected[to] = seating->elected[from];
}

/*
 * Frees a place among a node's stitched edges, and returns it.  Few edges move
 * if a plain one goes, since WAL holds each word that changes.  Stitched ones
 * close up, so that those of the latest rounds stay longest.
 */
static int
make_room(Seating *seating)
{
	EdgeList edges = seating->edges;
	int plain = *edges.degree - *edges.stitched;
	int victim;

	if (*edges.degree < seating->max_degree)
	{
		++*edges.stitched;
		return (*edges.degree)++;
	}
	victim = spare_edge(seating);
	if (victim < plain)
	{
		++*edges.stitched;
		move_edge(seating, plain - 1, victim);
		return plain - 1;
	}
	for (; victim < seating->max_degree - 1; victim++)
		move_edge(seating, victim + 1, victim);
	return victim;
}

/*
 * Gives a node the elected edges that it lacks; false if none.  If the graph
 * is stitched "again", earlier stitched edges give way sooner: they were
 * chosen among fewer rows, and plain ones are what leads to the new rows.
 */
bool
elected_apply(const Elected *elected, EdgeList edges, int max_degree,
			  bool again)
{
	Seating seating = {edges, max_degree,
					   again ? max_degree / 2
							 : max_degree - most_stitched(max_degree)};
	NodeId lacking[MAX_DEGREE];
	int count = kernels.missing_ids(edges.to, *edges.degree, elected->to,
									elected->count, lacking);

	for (int i = 0; i < *edges.degree && count > 0; i++)
		seating.elected[i] =
			ids_contain(elected->to, elected->count, edges.to[i]);
	for (int i = count - 1; i >= 0; i--)
	{
		int place = make_room(&seating);

		edges.to[place] = lacking[i];
		seating.elected[place] = true;
	}
	return count > 0;
}
