/*
 * landmarks.c
 *	  Choosing the nodes that start searches among their likely answers.
 *
 * Where a few rows answer most queries, starting from those saves the hops
 * that lead to them.  Like edges, landmarks are only hints: nothing mends them
 * when their rows go.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "search/search.h"
#include "update/landmarks.h"

#define LIST_SIZE (4 * RECALL_ROWS)

/* Two queries share an answer by chance, and a spaced entry is worth more. */
#define LEAST_VOTERS 3

/* What is left of a query's vote once a landmark is among its answers. */
#define SERVED_WEIGHT 0.3F

/* Each key is a node above a query that it answers. */
typedef struct Poll
{
	uint32 count;
	uint64 keys[LANDMARK_QUERIES * RECALL_ROWS];
	float weights[LANDMARK_QUERIES];
} Poll;

static void
ask(Poll *poll, const Codes *codes, const float *placed, uint32 query)
{
	Search *search = search_begin_graph(codes, placed);
	uint64 nearest[RECALL_ROWS + 1];
	uint32 count = 0;

	while (search_next(search, LIST_SIZE))
	{
		nearest[count] = neighbor_key((Neighbor) {search->score, search->id});
		keys_sort(nearest, count + 1);
		count += count < RECALL_ROWS;
	}
	for (uint32 i = 0; i < count; i++)
		poll->keys[poll->count++] =
			(uint64) neighbor_of_key(nearest[i]).id << 32 | query;
	poll->weights[query] = 1;
}

/* Takes the node with the most votes, or else 0, out of a sorted poll. */
static NodeId
take_favourite(Poll *poll)
{
	NodeId favourite = 0;
	float most = 0;
	uint32 kept = 0;

	for (uint32 first = 0, end = 0; first < poll->count; first = end)
	{
		NodeId id = poll->keys[first] >> 32;
		float votes = 0;

		while (end < poll->count && poll->keys[end] >> 32 == id)
			votes += poll->weights[(uint32) poll->keys[end++]];
		if (end - first >= LEAST_VOTERS && votes > most)
		{
			most = votes;
			favourite = id;
		}
	}
	for (uint32 i = 0; i < poll->count; i++)
	{
		if (poll->keys[i] >> 32 == favourite)
			poll->weights[(uint32) poll->keys[i]] *= SERVED_WEIGHT;
		else
			poll->keys[kept++] = poll->keys[i];
	}
	poll->count = kept;
	return favourite;
}

/*
 * Fills an array like Meta.landmarks, going by the first of these queries.
 * Only one member of the team calls it, and the team serves just for pauses.
 */
void
landmarks_choose(Team *team, const Codes *codes, const float *placed,
				 uint32 queries, NodeId *landmarks)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann landmarks", ALLOCSET_DEFAULT_SIZES);
	Poll *poll = palloc0(sizeof(Poll));
	MemoryContext caller = MemoryContextSwitchTo(context);
	Size width = codes->store->meta.shape.width;

	for (Size query = 0; query < Min(queries, LANDMARK_QUERIES); query++)
	{
		team_poll(team);
		ask(poll, codes, placed + query * width, query);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);

	keys_sort(poll->keys, poll->count);
	for (int i = 0; i < LANDMARKS; i++)
		landmarks[i] = take_favourite(poll);
	pfree(poll);
}
