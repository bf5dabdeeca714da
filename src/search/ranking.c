/*
 * ranking.c
 *	  The rows that have nodes, in the order of their distance from a query.
 *
 * Rows come from the graph search at first, which runs further ahead as more
 * are taken.  When it has covered a fair share of the index, one pass over all
 * pages sorts the rest.  Either way they wait in a queue, ordered by the lower
 * bounds of their distances, and go to the table for their exact distance only
 * when bounds overlap.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "utils/memutils.h"

#include "catalog/settings.h"
#include "search/effort.h"
#include "search/ranking.h"
#include "search/row_sort.h"

/* Expanding one node in this many costs about as much as a pass over all. */
#define SWEEP_SHARE 8

/* A row, and in the graph search the twins that come with it. */
typedef struct Candidate
{
	Bounds bounds;
	NodeId node;
	NodeId vertex;
	NodeId twin; /* the next */
	uint32 steps;
	bool lost;			 /* VACUUM broke its chain while we followed it */
	ItemPointerData row; /* invalid for a vertex that has only twins */
} Candidate;

struct Ranking
{
	Store *store;
	Recheck *recheck;
	Gauge gauge;
	bool strict;
	DiskNode *scratch;

	MemoryContext search_context;
	Search *search; /* until the sweep starts */
	RowSort *sweep;
	SearchCounts swept;
	int effort;
	uint32 taken;	  /* vertices that have left the queue */
	uint32 expected;  /* the value of "taken" at which to prefetch again */
	uint32 list_size; /* that the search has reached */
	bool lost_twins;  /* VACUUM has broken a chain that we were following */
	NodeSet returned; /* before the sweep */

	Candidate *queue; /* a heap */
	uint32 queued;
	uint32 capacity;
	uint32 max_queued;

	Candidate current; /* the row last returned */
	Candidate floor;   /* the farthest returned */
};

static inline bool
is_exact(const Candidate *candidate)
{
	return candidate->bounds.low == candidate->bounds.high;
}

static void
queue_push(Ranking *ranking, const Candidate *candidate)
{
	uint32 place = ranking->queued++;
	Candidate *queue;

	if (place == ranking->capacity)
	{
		ranking->capacity += ranking->capacity / 2;
		ranking->queue = repalloc_huge(ranking->queue,
									   ranking->capacity * sizeof(Candidate));
	}
	queue = ranking->queue;
	for (; place > 0 &&
		   queue[(place - 1) / 2].bounds.low > candidate->bounds.low;
		 place = (place - 1) / 2)
		queue[place] = queue[(place - 1) / 2];
	queue[place] = *candidate;
}

static Candidate
queue_pop(Ranking *ranking)
{
	Candidate *queue = ranking->queue;
	Candidate least = queue[0];
	uint32 last = --ranking->queued;
	uint32 place = 0;

	for (uint32 child = 1; child < last; child = 2 * place + 1)
	{
		child += queue[child + 1].bounds.low < queue[child].bounds.low;
		if (queue[child].bounds.low >= queue[last].bounds.low)
			break;
		queue[place] = queue[child];
		place = child;
	}
	queue[place] = queue[last];
	return least;
}

/*
 * Moves a candidate on to its next twin that has a row, if there is one.  A
 * node that is not what the chain promised was freed since we saw the link.
 */
static bool
next_twin(Ranking *ranking, Candidate *candidate)
{
	Store *store = ranking->store;
	DiskNode *node = ranking->scratch;

	while (candidate->twin != NO_NODE)
	{
		candidate->node = candidate->twin;
		store_follow(store, candidate->node, node);
		if (node->role != NODE_TWIN ||
			node->neighbors[0] != candidate->vertex ||
			++candidate->steps > store->node_limit)
		{
			ranking->lost_twins = candidate->lost = true;
			candidate->twin = NO_NODE;
			return false;
		}
		candidate->twin = node->next;
		candidate->row = node->row;

		/* A node past the limit is newer than our snapshot. */
		if (ItemPointerIsValid(&node->row) &&
			candidate->node < ranking->returned.limit)
			return true;
	}
	return false;
}

/* Makes the bounds exact; false if no row of the candidate is visible. */
static bool
resolve(Ranking *ranking, Candidate *candidate)
{
	do
	{
		if (ItemPointerIsValid(&candidate->row) &&
			recheck_row(ranking->recheck, candidate->row, &candidate->bounds))
			return true;
	} while (next_twin(ranking, candidate));
	return false;
}

static void
sweep_page(Ranking *ranking, uint32 data_page)
{
	const Store *store = ranking->store;
	const Layout *layout = &store->layout;
	NodeId first = data_page * layout->page_nodes;
	PGAlignedBlock copy;

	if (!store_copy_nodes(store, data_page, copy.data))
		return;
	ranking->swept.pages++;
	for (NodeId id = first; id < first + layout->page_nodes; id++)
	{
		const DiskNode *node = page_node(copy.data, layout, id);
		float score;

		if (!ItemPointerIsValid(&node->row) ||
			node_set_contains(&ranking->returned, id))
			continue;
		score =
			frame_score(&store->frame, layout, ranking->gauge.placed, node);
		row_sort_add(ranking->sweep,
					 &(SortedRow) {gauge_bounds(&ranking->gauge, node, score),
								   node->row});
		ranking->swept.nodes_expanded++;
		ranking->swept.nodes_scored++;
	}
}

/* Gives up the graph search, and sorts every row not yet returned. */
static void
start_sweep(Ranking *ranking)
{
	Store *store = ranking->store;

	ranking->swept = ranking_counts(ranking);
	ranking->swept.pages = 0;
	ranking->search = NULL;
	MemoryContextReset(ranking->search_context);
	ranking->queued = 0;

	/* The rest of work_mem is for the queue and for sort_again(). */
	ranking->sweep = row_sort_begin(work_mem / 2, ranking->recheck);
	if (store->data_pages > (uint32) NBuffers / 4)
		store->strategy = GetAccessStrategy(BAS_BULKREAD);
	for (uint32 page = 0; page < store->data_pages; page++)
		sweep_page(ranking, page);
	row_sort_finish(ranking->sweep);
}

static Candidate
candidate_of(const SortedRow *swept)
{
	return (Candidate) {.bounds = swept->bounds,
						.node = NO_NODE,
						.twin = NO_NODE,
						.row = swept->row};
}

static void
add_resolved(Ranking *ranking, RowSort *sweep, Candidate candidate)
{
	CHECK_FOR_INTERRUPTS();
	if (is_exact(&candidate) || resolve(ranking, &candidate))
		row_sort_add(sweep, &(SortedRow) {candidate.bounds, candidate.row});
}

/* When too many bounds overlap for the queue, sorts by exact distance. */
static void
sort_again(Ranking *ranking)
{
	RowSort *exact = row_sort_begin(work_mem / 8, ranking->recheck);

	while (ranking->queued > 0)
		add_resolved(ranking, exact, ranking->queue[--ranking->queued]);
	for (; row_sort_peek(ranking->sweep); row_sort_advance(ranking->sweep))
		add_resolved(ranking, exact,
					 candidate_of(row_sort_peek(ranking->sweep)));
	row_sort_end(ranking->sweep);
	row_sort_finish(exact);
	ranking->sweep = exact;
}

static void
fill_from_sweep(Ranking *ranking)
{
	const SortedRow *next;

	if (ranking->queued > ranking->max_queued)
		sort_again(ranking);
	next = row_sort_peek(ranking->sweep);
	if (next != NULL && (ranking->queued == 0 ||
						 next->bounds.low < ranking->queue[0].bounds.low))
	{
		Candidate candidate = candidate_of(next);

		queue_push(ranking, &candidate);
		row_sort_advance(ranking->sweep);
	}
}

/*
 * The list size that the next vertex deserves.  It grows so that later rows
 * are found about as surely as the first ten, while the queue has room.
 */
static uint32
wanted_list_size(const Ranking *ranking)
{
	uint32 rank = ranking->taken + 1;
	uint32 size = search_list_size(ranking->search, rank);

	if (size <= ranking->max_queued)
		return size;
	return Min(size,
			   Max(ranking->max_queued,
				   2 * search_list_size(ranking->search, RECALL_ROWS + 1)) +
				   rank);
}

/* The search's list takes 16 bytes a node: some work_mem, and 4 bits a row. */
static bool
search_is_spent(const Ranking *ranking, uint32 list_size)
{
	NodeId nodes = ranking->returned.limit;

	return ranking->lost_twins ||
		   (ranking->taken >= RECALL_ROWS &&
			(list_size > nodes / SWEEP_SHARE ||
			 list_size > Max(((Size) work_mem * 256 + nodes / 2) / 16,
							 (Size) 16 * ranking->effort)));
}

/* Starts loading the table's rows that are likely to be wanted next. */
static void
expect_rows(Ranking *ranking)
{
	Candidate best[RECALL_ROWS];
	ItemPointerData rows[RECALL_ROWS];
	int count = Min(ranking->queued, RECALL_ROWS);
	int found = 0;

	for (int i = 0; i < count; i++)
		best[i] = queue_pop(ranking);
	for (int i = 0; i < count; i++)
	{
		queue_push(ranking, &best[i]);
		rows[found] = best[i].row;
		found += ItemPointerIsValid(&best[i].row);
	}
	recheck_expect(ranking->recheck, rows, found);
	ranking->expected = ranking->taken + RECALL_ROWS;
}

static void
fill_from_search(Ranking *ranking)
{
	Search *search = ranking->search;
	uint32 list_size = wanted_list_size(ranking);

	if (search_is_spent(ranking, list_size))
	{
		start_sweep(ranking);
		return;
	}

	while (list_size > ranking->list_size && search_next(search, list_size))
	{
		const DiskNode *node = search->node;

		queue_push(ranking,
				   &(Candidate) {.bounds = gauge_bounds(&ranking->gauge, node,
														search->score),
								 .node = search->id,
								 .vertex = search->id,
								 .twin = node->twin,
								 .row = node->row});
	}
	ranking->list_size = Max(ranking->list_size, list_size);
	if (ranking->queued == 0)
		start_sweep(ranking);
	else if (ranking->taken >= ranking->expected)
		expect_rows(ranking);
}

/* Could the candidate belong behind a waiting row or before a past one? */
static bool
is_doubtful(const Ranking *ranking, const Candidate *candidate)
{
	const SortedRow *next =
		ranking->sweep ? row_sort_peek(ranking->sweep) : NULL;
	Bounds bounds = candidate->bounds;

	if (is_exact(candidate) ||
		(ranking->strict && bounds.high < ranking->floor.bounds.low))
		return false;
	return (ranking->queued > 0 &&
			bounds.high > ranking->queue[0].bounds.low) ||
		   (next != NULL && bounds.high > next->bounds.low) ||
		   (ranking->strict && bounds.low < ranking->floor.bounds.high);
}

/* Its vertex still leads to any twin that we may have returned. */
static bool
resolve_floor(Ranking *ranking)
{
	Candidate *floor = &ranking->floor;

	while (!resolve(ranking, floor))
	{
		if (!floor->lost || ++floor->steps > ranking->store->node_limit)
			return false;
		store_follow(ranking->store, floor->vertex, ranking->scratch);
		floor->twin = ranking->scratch->twin;
		floor->lost = false;
	}
	return true;
}

/* Is a candidate that is not doubtful nearer than a row already returned? */
static bool
is_late(Ranking *ranking, const Candidate *candidate)
{
	Candidate *floor = &ranking->floor;

	/* If nobody can have seen the floor's rows, they hold nothing up. */
	if (candidate->bounds.high >= floor->bounds.low &&
		candidate->bounds.low < floor->bounds.high && !resolve_floor(ranking))
		floor->bounds.high = floor->bounds.low;
	return candidate->bounds.low < floor->bounds.high;
}

/* Makes the next candidate the current one; false if there is none. */
static bool
next_candidate(Ranking *ranking)
{
	for (;;)
	{
		Candidate best;

		CHECK_FOR_INTERRUPTS();
		if (ranking->search != NULL)
			fill_from_search(ranking);
		if (ranking->sweep != NULL)
			fill_from_sweep(ranking);
		if (ranking->queued == 0)
			return false;

		best = queue_pop(ranking);
		if (is_doubtful(ranking, &best))
		{
			if (resolve(ranking, &best))
				queue_push(ranking, &best);
			else
				ranking->taken++;
			continue;
		}

		ranking->taken++;
		if (ranking->strict && is_late(ranking, &best))
			continue;
		ranking->current = ranking->floor = best;
		if (ItemPointerIsValid(&best.row) ||
			next_twin(ranking, &ranking->current))
			return true;
	}
}

/* How many of a candidate's rows the scan can see, up to "most". */
static uint64
count_visible(Ranking *ranking, Candidate candidate, uint64 most)
{
	uint64 visible = 0;

	do
	{
		CHECK_FOR_INTERRUPTS();
		visible += ItemPointerIsValid(&candidate.row) &&
				   recheck_is_visible(ranking->recheck, candidate.row);
	} while (visible < most && next_twin(ranking, &candidate));
	return visible;
}

/*
 * Searches until the queue holds this many visible rows.  Since none has been
 * returned yet, none of them can be late.  Nor can any if the sweep starts.
 */
static void
reserve_rows(Ranking *ranking, uint64 rows)
{
	Candidate *held =
		palloc_extended(rows * sizeof(Candidate), MCXT_ALLOC_HUGE);
	uint32 count = 0;

	while (rows > 0)
	{
		uint64 visible;

		fill_from_search(ranking);
		if (ranking->search == NULL)
			break;
		held[count] = queue_pop(ranking);
		ranking->taken++;
		visible = count_visible(ranking, held[count], rows);
		count += visible > 0;
		rows -= visible;
	}
	for (; ranking->search != NULL && count > 0; ranking->taken--)
		queue_push(ranking, &held[--count]);
	pfree(held);
}

/*
 * In strict order, the scan returns at least "promised" visible rows if the
 * index has as many.  The index must have a centre.  All lives in the current
 * memory context.
 */
Ranking *
ranking_begin(IndexScanDesc scan, Store *store, const float *query,
			  uint64 promised)
{
	Ranking *ranking = palloc(sizeof(Ranking));
	MemoryContext caller;
	Codes *codes;

	*ranking = (Ranking) {
		.store = store,
		.recheck = recheck_begin(scan),
		.gauge = gauge_make(store, query),
		.strict = ooddiskann_scan_order != SCAN_RELAXED,
		.scratch = store_new_node(store),
		.search_context = AllocSetContextCreate(
			CurrentMemoryContext, "ooddiskann search", ALLOCSET_DEFAULT_SIZES),
		.effort = effort_choose(store, NULL),
		.returned = node_set_make(current_allocator(), store->node_limit, 32),
		.queue = palloc(192 * sizeof(Candidate)),
		.capacity = 192,
		.max_queued = (Size) work_mem * 1024 / 6 / sizeof(Candidate),
		.current = {.twin = NO_NODE},
		.floor = {.bounds = {-INFINITY, -INFINITY}, .twin = NO_NODE}};

	if (!ranking->strict)
		promised = 0;
	if (ranking->gauge.blind ||
		promised > Max(store->node_limit / SWEEP_SHARE, RECALL_ROWS) ||
		promised > ranking->max_queued ||
		store->node_limit / 2 < (NodeId) ranking->effort ||
		store_is_small(store))
	{
		start_sweep(ranking);
		return ranking;
	}

	caller = MemoryContextSwitchTo(ranking->search_context);
	codes = palloc(sizeof(Codes));
	*codes = codes_open(store, true);
	ranking->search = search_begin(codes, ranking->gauge.placed);
	MemoryContextSwitchTo(caller);
	reserve_rows(ranking, promised);
	return ranking;
}

/* Call it in the memory context of ranking_begin(). */
bool
ranking_next(Ranking *ranking, ItemPointer row)
{
	Candidate *current = &ranking->current;

	while (next_twin(ranking, current) || next_candidate(ranking))
	{
		/* A reused node can lead back to the front of its chain. */
		if (current->node == NO_NODE ||
			node_set_add(&ranking->returned, current->node))
		{
			*row = current->row;
			return true;
		}
	}
	return false;
}

SearchCounts
ranking_counts(const Ranking *ranking)
{
	return ranking->search ? search_counts(ranking->search) : ranking->swept;
}

/* Closes the files and drops the pins; the memory goes with its context. */
void
ranking_end(Ranking *ranking)
{
	if (ranking->sweep != NULL)
		row_sort_end(ranking->sweep);
	recheck_end(ranking->recheck);
}
