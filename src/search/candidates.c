/*
 * candidates.c
 *	  The queue in which every scan's rows wait, nearest first.
 *
 * Its order is total, so which of two tied rows comes first does not depend on
 * what else is in it.  A vertex stands for its whole chain of duplicates,
 * which is read only as far as rows are wanted.
 */
#include "postgres.h"

#include "search/candidates.h"
#include "search/recheck.h"

/* A run of this many dead duplicates is worth a WAL record to bridge. */
#define LONG_RUN 8

/* The server's heap puts the greatest first. */
static int
compare_nearness(const pairingheap_node *a, const pairingheap_node *b,
				 void *arg)
{
	const Candidate *left = &((const QueuedCandidate *) a)->candidate;
	const Candidate *right = &((const QueuedCandidate *) b)->candidate;

	if (left->bounds.low != right->bounds.low)
		return left->bounds.low < right->bounds.low ? 1 : -1;
	if (left->score != right->score)
		return left->score < right->score ? 1 : -1;
	return (left->vertex < right->vertex) - (left->vertex > right->vertex);
}

/* The queue grows in the current memory context. */
Candidates *
candidates_create(Store *store, Relation heap)
{
	Candidates *candidates = palloc(sizeof(Candidates));

	*candidates = (Candidates) {.store = store,
								.context = CurrentMemoryContext,
								.heap = heap,
								.dead = dead_rows_begin(store),
								.scratch = store_new_node(store),
								.queue = {.ph_compare = compare_nearness}};
	return candidates;
}

void
candidates_push(Candidates *candidates, const Candidate *candidate)
{
	QueuedCandidate *queued =
		MemoryContextAlloc(candidates->context, sizeof(QueuedCandidate));

	queued->candidate = *candidate;
	pairingheap_add(&candidates->queue, &queued->link);
	candidates->count++;
}

/* The nearest, or NULL. */
const Candidate *
candidates_peek(const Candidates *candidates)
{
	const QueuedCandidate *first =
		(const QueuedCandidate *) candidates->queue.ph_root;

	return first ? &first->candidate : NULL;
}

Candidate
candidates_pop(Candidates *candidates)
{
	QueuedCandidate *first =
		(QueuedCandidate *) pairingheap_remove_first(&candidates->queue);
	Candidate candidate = first->candidate;

	candidates->count--;
	candidates->steps = 0;
	pfree(first);
	return candidate;
}

/* Starts loading the table's rows for the next few, up to MAX_EXPECTED. */
void
candidates_expect(Candidates *candidates, int count, double cutoff)
{
	pairingheap_node *nearest[MAX_EXPECTED];
	ItemPointerData rows[MAX_EXPECTED];
	const Candidate *next;
	int taken = 0;
	int found = 0;

	while (taken < count && (next = candidates_peek(candidates)) != NULL &&
		   next->bounds.low <= cutoff)
	{
		rows[found] = next->row;
		found += ItemPointerIsValid(&next->row);
		nearest[taken++] = pairingheap_remove_first(&candidates->queue);
	}
	while (taken > 0)
		pairingheap_add(&candidates->queue, nearest[--taken]);
	heap_rows_expect(candidates->heap, rows, found);
}

/*
 * Moves a candidate one node along its chain.  A node that is not what the
 * chain promised was freed since we saw the link.
 */
static bool
step(Candidates *candidates, Candidate *candidate)
{
	Store *store = candidates->store;
	DiskNode *node = candidates->scratch;

	candidate->node = candidate->next;
	store_follow(store, candidate->node, node);
	if (node->role != NODE_DUPLICATE ||
		node->neighbors[0] != candidate->vertex ||
		++candidates->steps > 2 * store->node_limit)
	{
		candidates->lost = candidate->lost = true;
		candidate->next = NO_NODE;
		return false;
	}
	candidate->next = dead_rows_next(&candidates->dead, node);
	candidate->row = dead_rows_filter(&candidates->dead, node);
	return true;
}

/*
 * Moves a candidate on to its next duplicate that has a row, if there is one.
 * A reused node can lead back to the front of the chain, and repeat rows.
 */
bool
candidate_next_duplicate(Candidates *candidates, Candidate *candidate)
{
	NodeId first = candidate->next;
	uint32 passed = 0;
	bool found = false;

	while (!found && candidate->next != NO_NODE)
	{
		if (!step(candidates, candidate))
			return false;
		found = ItemPointerIsValid(&candidate->row);
		passed += !found;
	}
	if (passed >= LONG_RUN)
		dead_rows_bridge(&candidates->dead, first,
						 found ? candidate->node : NO_NODE);
	return found;
}

/* Takes a lost candidate back to the front of its chain. */
void
candidate_rewind(Candidates *candidates, Candidate *candidate)
{
	store_follow(candidates->store, candidate->vertex, candidates->scratch);
	candidate->next = candidates->scratch->duplicate;
	candidate->lost = false;
	candidates->steps = 0;
}

/* The table has said that its row is dead to every transaction. */
void
candidate_is_dead(Candidates *candidates, const Candidate *candidate)
{
	dead_rows_mark(&candidates->dead, candidate->node, candidate->row);
}
