/*
 * walk.c
 *	  The cursor that gives every kind of scan the rows nearest to its query.
 *
 * It queues what a graph search meets, by the lower bounds of the distances.
 * The caller takes the rows of one list size, and then decides whether to go
 * on.  One that filters rows and sorts the survivors itself calls walk_next(),
 * with a cutoff that only ever falls.  ranking.c needs the operator's exact
 * order, and works on the queue.
 */
#include "postgres.h"

#include "search/walk.h"

struct Walk
{
	const Gauge *gauge;
	Codes codes;
	Search *search;
	Candidates *candidates;

	/* The scores of all that was ever queued. */
	float *scores;
	uint32 count;
	uint32 capacity;

	Candidate current; /* the row last returned */
	int expected;	   /* the next candidates whose rows are being loaded */
};

/* The index must have a centre.  All lives in the current memory context. */
Walk *
walk_begin(Store *store, const Gauge *gauge, Relation heap)
{
	Walk *walk = palloc(sizeof(Walk));

	*walk = (Walk) {.gauge = gauge,
					.codes = codes_open(store, true),
					.candidates = candidates_create(store, heap),
					.scores = palloc(256 * sizeof(float)),
					.capacity = 256,
					.current = {.next = NO_NODE}};
	walk->search = search_begin(&walk->codes, gauge->placed);
	return walk;
}

/* Promises that no row is returned until this many have been found. */
void
walk_set_limit(Walk *walk, uint32 rows)
{
	walk->search->limit = rows;
}

/* The list with which to look for the rows up to this rank. */
uint32
walk_list_size(const Walk *walk, uint32 rank)
{
	return search_list_size(walk->search, rank);
}

static void
enqueue(Walk *walk, const Candidate *candidate)
{
	if (walk->count == walk->capacity)
	{
		walk->capacity *= 2;
		walk->scores =
			repalloc_huge(walk->scores, walk->capacity * sizeof(float));
	}
	walk->scores[walk->count++] = candidate->score;
	candidates_push(walk->candidates, candidate);
}

/*
 * Searches on with a longer list, and forgets what is surely beyond the
 * cutoff.  Returns false if the graph has too few vertices to fill the list.
 *
 * A vertex whose row is known to be dead is queued like any other, so that no
 * answer depends on what earlier scans have noted.
 */
bool
walk_extend(Walk *walk, uint32 list_size, double cutoff)
{
	Search *search = walk->search;

	while (search_next(search, list_size))
	{
		const DiskNode *node = search->node;
		Candidate candidate = {
			.bounds = gauge_bounds(walk->gauge, node, search->score),
			.score = search->score,
			.vertex = search->id,
			.node = search->id,
			.next = node->duplicate,
			.row = dead_rows_filter(&walk->candidates->dead, node)};

		if (candidate.bounds.low <= cutoff)
			enqueue(walk, &candidate);
	}
	walk->expected = 0;
	return beam_best(&search->beam).id != NO_NODE;
}

Candidates *
walk_candidates(const Walk *walk)
{
	return walk->candidates;
}

/*
 * The next row that may be within the cutoff, about nearest first.  While the
 * index changes, a row may come twice.
 */
bool
walk_next(Walk *walk, double cutoff, ItemPointer row)
{
	Candidates *candidates = walk->candidates;
	Candidate *current = &walk->current;
	bool found = current->bounds.low <= cutoff &&
				 candidate_next_duplicate(candidates, current);

	while (!found)
	{
		if (candidates->count == 0 ||
			candidates_peek(candidates)->bounds.low > cutoff)
			return false;
		if (walk->expected == 0)
		{
			candidates_expect(candidates, RECALL_ROWS, cutoff);
			walk->expected = RECALL_ROWS;
		}
		walk->expected--;
		*current = candidates_pop(candidates);
		found = ItemPointerIsValid(&current->row) ||
				candidate_next_duplicate(candidates, current);
	}
	*row = current->row;
	return true;
}

/* Of the last row's distance. */
Bounds
walk_row_bounds(const Walk *walk)
{
	return walk->current.bounds;
}

/* The table has said that the last row is dead to every transaction. */
void
walk_row_is_dead(Walk *walk)
{
	candidate_is_dead(walk->candidates, &walk->current);
}

/* Leaves out the remaining rows with the same vector as the last. */
void
walk_skip_duplicates(Walk *walk)
{
	walk->current.next = NO_NODE;
}

/* The rank that a row at the cutoff would have in an unfiltered scan. */
uint32
walk_vertices_within(const Walk *walk, double cutoff)
{
	float last = gauge_score_at(walk->gauge, cutoff);
	uint32 within = 0;

	for (uint32 i = 0; i < walk->count; i++)
		within += walk->scores[i] <= last;
	return within;
}

/* Has VACUUM broken a chain of duplicates while we followed it? */
bool
walk_lost_duplicates(const Walk *walk)
{
	return walk->candidates->lost;
}

SearchCounts
walk_counts(const Walk *walk)
{
	return search_counts(walk->search);
}
