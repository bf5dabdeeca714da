/*
 * ranking.c
 *	  The rows that have nodes, in the order of their distance from a query.
 *
 * Rows come from the graph search at first, which runs further ahead as more
 * are taken.  When it has covered a fair share of the index, one pass over all
 * pages sorts the rest.  Either way they wait in a queue, ordered by the lower
 * bounds of their distances, and go to the table for their exact distance only
 * when bounds overlap, or are no proof.
 *
 * The sequence depends on the page size, and not on how much of it is taken.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"
#include "utils/memutils.h"

#include "search/effort.h"
#include "search/ranking.h"
#include "search/row_sort.h"
#include "search/tiers.h"
#include "search/walk.h"
#include "storage/node_scan.h"

/* Expanding one node in this many costs about as much as a pass over all. */
#define SWEEP_SHARE 8

/* The same in a small index, where a search scores all codes at its start. */
#define SMALL_SWEEP_SHARE 2

/* Bounds that allow for this many deviations fail for one row in 10^15. */
#define SWEEP_DEVIATIONS 8

struct Ranking
{
	Store *store;
	Recheck *recheck;
	Gauge gauge;
	LateRows late_rows;
	uint32 max_queued;
	bool wants_most; /* of the rows, in order */

	MemoryContext walk_context;
	Walk *walk;		   /* until the sweep starts */
	Candidates *queue; /* the walk's, and then our own */
	int effort;
	uint32 page_size; /* 0 until the first page is settled, or without one */
	uint32 taken;	  /* vertices that have left the queue */
	uint32 settled;	  /* the rank for which the search has run */
	uint32 expected;  /* the value of "taken" at which to prefetch again */
	uint32 list_size; /* that the search has reached */
	NodeSet returned; /* before the sweep */

	RowSort *sweep;
	SearchCounts swept;
	RowSort *late; /* what the sweep has put off, for LATE_AT_END */
	bool reached_late;

	Candidate current; /* the row last returned */
	Candidate floor;   /* the farthest returned */
};

static inline bool
is_exact(const Candidate *candidate)
{
	return candidate->bounds.low == candidate->bounds.high;
}

/* Fetches a candidate's present row, if the scan can see it. */
static bool
fetch_row(Ranking *ranking, const Candidate *candidate)
{
	bool dead = false;

	if (ItemPointerIsValid(&candidate->row) &&
		recheck_fetch(ranking->recheck, candidate->row, &dead))
		return true;
	if (dead)
		candidate_is_dead(ranking->queue, candidate);
	return false;
}

/* Makes the bounds exact; false if no row of the candidate is visible. */
static bool
resolve(Ranking *ranking, Candidate *candidate)
{
	do
	{
		if (fetch_row(ranking, candidate))
		{
			candidate->bounds = recheck_measure(ranking->recheck);
			return true;
		}
	} while (candidate_next_duplicate(ranking->queue, candidate));
	return false;
}

static void
measure_and_requeue(Ranking *ranking, Candidate *candidate)
{
	if (resolve(ranking, candidate))
		candidates_push(ranking->queue, candidate);
	else
		ranking->taken++;
}

static void
sort_nodes(Ranking *ranking)
{
	const Store *store = ranking->store;
	const DiskNode *node;
	NodeScan nodes;

	node_scan_begin(&nodes, store, 0, store->data_pages);
	while ((node = node_scan_next(&nodes)) != NULL)
	{
		SortedRow row = {.node = nodes.id,
						 .row = dead_rows_filter(&ranking->queue->dead, node)};
		float score;

		if (!ItemPointerIsValid(&row.row) ||
			node_set_contains(&ranking->returned, nodes.id))
			continue;
		score = frame_score(&store->frame, &store->layout,
							ranking->gauge.placed, node);
		row.bounds = gauge_bounds(&ranking->gauge, node, score);
		row_sort_add(ranking->sweep, &row);
		if (store->totals != NULL)
			store->totals->nodes_read++;
		ranking->swept.nodes_expanded++;
		ranking->swept.nodes_scored++;
	}
	ranking->swept.pages = nodes.pages;
	row_sort_finish(ranking->sweep);
}

/*
 * Gives up the graph search, and sorts every row not yet returned.  A scan
 * that wants most of the rows can spare none, and so takes only proofs.
 */
static void
start_sweep(Ranking *ranking)
{
	Store *store = ranking->store;

	gauge_allow(&ranking->gauge,
				ranking->wants_most ? INFINITY : SWEEP_DEVIATIONS);
	ranking->swept = ranking_counts(ranking);
	ranking->walk = NULL;
	MemoryContextReset(ranking->walk_context);
	ranking->queue = candidates_create(store, recheck_heap(ranking->recheck));

	/* The rest of work_mem is for the queue and for the smaller sorts. */
	ranking->sweep = row_sort_begin(work_mem / 2, ranking->recheck);
	if (store->data_pages > (uint32) NBuffers / 4)
		store->strategy = GetAccessStrategy(BAS_BULKREAD);
	sort_nodes(ranking);
}

static Candidate
take_sorted(RowSort *sorter)
{
	const SortedRow *next = row_sort_peek(sorter);
	Candidate candidate = {.bounds = next->bounds,
						   .vertex = next->node,
						   .node = next->node,
						   .next = NO_NODE,
						   .row = next->row};

	row_sort_advance(sorter);
	return candidate;
}

static void
add_sorted(RowSort *sorter, const Candidate *candidate)
{
	row_sort_add(sorter, &(SortedRow) {candidate->bounds, candidate->node,
									   candidate->row});
}

/* When too many bounds overlap for the queue, sorts by exact distance. */
static void
sort_again(Ranking *ranking)
{
	RowSort *exact = row_sort_begin(work_mem / 8, ranking->recheck);

	while (ranking->queue->count > 0 || row_sort_peek(ranking->sweep))
	{
		Candidate candidate = ranking->queue->count > 0
								  ? candidates_pop(ranking->queue)
								  : take_sorted(ranking->sweep);

		CHECK_FOR_INTERRUPTS();
		if (is_exact(&candidate) || resolve(ranking, &candidate))
			add_sorted(exact, &candidate);
	}
	row_sort_end(ranking->sweep);
	row_sort_finish(exact);
	ranking->sweep = exact;
}

static void
fill_from_sweep(Ranking *ranking)
{
	const Candidate *nearest;
	const SortedRow *next;

	if (ranking->queue->count > ranking->max_queued)
		sort_again(ranking);
	nearest = candidates_peek(ranking->queue);
	next = row_sort_peek(ranking->sweep);
	if (next != NULL &&
		(nearest == NULL || next->bounds.low < nearest->bounds.low))
	{
		Candidate candidate = take_sorted(ranking->sweep);

		candidates_push(ranking->queue, &candidate);
	}
}

/*
 * The list size for the vertices up to a rank.  It grows so that later rows
 * are found about as surely as the first ten, while the queue has room.
 */
static uint32
list_size_for(const Ranking *ranking, uint32 rank)
{
	uint32 size = walk_list_size(ranking->walk, rank);

	if (size <= ranking->max_queued)
		return size;
	return Min(size, Max(ranking->max_queued,
						 2 * walk_list_size(ranking->walk, RECALL_ROWS + 1)) +
						 rank);
}

/* The search's list takes 16 bytes a node: some work_mem, and 4 bits a row. */
static bool
walk_is_spent(const Ranking *ranking, uint32 list_size)
{
	NodeId nodes = ranking->returned.limit;
	uint32 share =
		store_is_small(ranking->store) ? SMALL_SWEEP_SHARE : SWEEP_SHARE;

	return ranking->queue->lost ||
		   (ranking->settled > RECALL_ROWS &&
			(list_size > nodes / share ||
			 list_size > Max(((Size) work_mem * 256 + nodes / 2) / 16,
							 (Size) 16 * ranking->effort)));
}

/* Searches as far as the next vertex's tier, or else its rank, deserves. */
static void
fill_from_walk(Ranking *ranking)
{
	uint32 taken = ranking->taken;
	uint32 list_size;

	if (taken >= ranking->settled)
		ranking->settled = ranking->page_size == 0
							   ? taken + 1
							   : Min(tier_end(ranking->page_size, taken),
									 (uint64) taken + ranking->max_queued);
	list_size = list_size_for(ranking, ranking->settled);
	if (walk_is_spent(ranking, list_size))
	{
		start_sweep(ranking);
		return;
	}

	if (list_size > ranking->list_size)
	{
		(void) walk_extend(ranking->walk, list_size, INFINITY);
		ranking->list_size = list_size;
	}
	if (ranking->queue->count == 0)
		start_sweep(ranking);
	else if (taken >= ranking->expected)
	{
		candidates_expect(ranking->queue, RECALL_ROWS, INFINITY);
		ranking->expected = taken + RECALL_ROWS;
	}
}

/* Could the candidate belong behind a waiting row or before a past one? */
static bool
needs_measuring(const Ranking *ranking, const Candidate *candidate)
{
	const Candidate *queued = candidates_peek(ranking->queue);
	const SortedRow *swept =
		ranking->sweep ? row_sort_peek(ranking->sweep) : NULL;
	bool ordered = ranking->late_rows != LATE_AT_ONCE;
	Bounds bounds = candidate->bounds;

	if (ranking->gauge.likely)
		return !is_exact(candidate);
	if (is_exact(candidate) ||
		(ordered && bounds.high < ranking->floor.bounds.low))
		return false;
	return (queued != NULL && bounds.high > queued->bounds.low) ||
		   (swept != NULL && bounds.high > swept->bounds.low) ||
		   (ordered && bounds.low < ranking->floor.bounds.high);
}

/* Its vertex still leads to any duplicate that we may have returned. */
static bool
resolve_floor(Ranking *ranking)
{
	Candidate *floor = &ranking->floor;

	for (uint32 tries = 0; !resolve(ranking, floor); tries++)
	{
		if (!floor->lost || tries > ranking->store->node_limit)
			return false;
		candidate_rewind(ranking->queue, floor);
	}
	return true;
}

/* Is a candidate that needs no measuring nearer than a returned row? */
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

/* The sweep meets again the rows that were late in the graph search. */
static void
put_off(Ranking *ranking, const Candidate *candidate)
{
	if (ranking->late_rows != LATE_AT_END || ranking->sweep == NULL)
		return;
	if (ranking->late == NULL)
		ranking->late = row_sort_begin(work_mem / 16, ranking->recheck);
	add_sorted(ranking->late, candidate);
}

/* Makes the next candidate the current one; false if there is none. */
static bool
next_candidate(Ranking *ranking)
{
	for (;;)
	{
		Candidate best;

		CHECK_FOR_INTERRUPTS();
		if (ranking->walk != NULL)
			fill_from_walk(ranking);
		if (ranking->sweep != NULL)
			fill_from_sweep(ranking);
		if (ranking->queue->count == 0)
			return false;

		best = candidates_pop(ranking->queue);
		if (needs_measuring(ranking, &best))
		{
			measure_and_requeue(ranking, &best);
			continue;
		}

		ranking->taken++;
		if (ranking->late_rows != LATE_AT_ONCE && is_late(ranking, &best))
		{
			put_off(ranking, &best);
			continue;
		}
		ranking->current = ranking->floor = best;
		if (ItemPointerIsValid(&best.row) ||
			candidate_next_duplicate(ranking->queue, &ranking->current))
			return true;
	}
}

static bool
next_late_row(Ranking *ranking)
{
	if (ranking->late == NULL)
		return false;
	if (!ranking->reached_late)
		row_sort_finish(ranking->late);
	ranking->reached_late = true;
	if (row_sort_peek(ranking->late) == NULL)
		return false;
	ranking->current = take_sorted(ranking->late);
	return true;
}

/* How many of a candidate's rows the scan can see, up to "most". */
static uint64
count_visible(Ranking *ranking, Candidate candidate, uint64 most)
{
	uint64 visible = 0;

	/* It was fetched to be measured. */
	if (ranking->gauge.likely && candidate.next == NO_NODE)
		return 1;
	do
	{
		CHECK_FOR_INTERRUPTS();
		visible += fetch_row(ranking, &candidate);
	} while (visible < most &&
			 candidate_next_duplicate(ranking->queue, &candidate));
	return visible;
}

/*
 * Searches until the queue holds this many visible rows.  Since none has been
 * returned yet, none of them can be late.  Nor can any if the sweep starts.
 */
static void
settle_first_page(Ranking *ranking, uint64 rows)
{
	Candidate *held =
		palloc_extended(rows * sizeof(Candidate), MCXT_ALLOC_HUGE);
	uint32 count = 0;

	for (uint64 lacking = rows; lacking > 0;)
	{
		uint64 visible;

		fill_from_walk(ranking);
		if (ranking->walk == NULL)
			break;
		held[count] = candidates_pop(ranking->queue);
		if (ranking->gauge.likely && !is_exact(&held[count]))
		{
			measure_and_requeue(ranking, &held[count]);
			continue;
		}
		ranking->taken++;
		visible = count_visible(ranking, held[count], lacking);
		count += visible > 0;
		lacking -= visible;
	}
	for (; ranking->walk != NULL && count > 0; ranking->taken--)
		candidates_push(ranking->queue, &held[--count]);
	ranking->page_size = rows;
	pfree(held);
}

/*
 * The scan returns at least "page_size" visible rows in order, if the index
 * has as many; 0 promises none.  The index must have a centre.  All lives in
 * the current memory context.
 */
Ranking *
ranking_begin(Store *store, Recheck *recheck, const float *query,
			  uint64 page_size, LateRows late_rows)
{
	Ranking *ranking = palloc(sizeof(Ranking));
	MemoryContext caller;

	*ranking = (Ranking) {
		.store = store,
		.recheck = recheck,
		.gauge = gauge_make(store, query),
		.late_rows = late_rows,
		.wants_most = page_size > store->meta.rows / 2,
		.max_queued = (Size) work_mem * 1024 / 4 / CANDIDATE_SPACE,
		.walk_context = AllocSetContextCreate(
			CurrentMemoryContext, "ooddiskann search", ALLOCSET_DEFAULT_SIZES),
		.effort = effort_choose(store, NULL),
		.returned = node_set_make(current_allocator(), store->node_limit, 32),
		.current = {.next = NO_NODE},
		.floor = {.bounds = {-INFINITY, -INFINITY}, .next = NO_NODE}};

	if (ranking->gauge.blind ||
		page_size > Max(store->node_limit / SWEEP_SHARE, RECALL_ROWS) ||
		page_size > ranking->max_queued ||
		store->node_limit / 2 < (NodeId) ranking->effort ||
		!search_is_worthwhile(store))
	{
		start_sweep(ranking);
		return ranking;
	}

	caller = MemoryContextSwitchTo(ranking->walk_context);
	ranking->walk = walk_begin(store, &ranking->gauge, recheck_heap(recheck));
	walk_set_limit(ranking->walk, (uint32) page_size);
	ranking->queue = walk_candidates(ranking->walk);
	MemoryContextSwitchTo(caller);
	settle_first_page(ranking, page_size);
	return ranking;
}

/* Call it in the memory context of ranking_begin(). */
bool
ranking_next(Ranking *ranking, ItemPointer row)
{
	Candidate *current = &ranking->current;

	while (candidate_next_duplicate(ranking->queue, current) ||
		   next_candidate(ranking) || next_late_row(ranking))
	{
		/* A node past the limit is newer than our snapshot. */
		if (ranking->walk == NULL ||
			(current->node < ranking->returned.limit &&
			 node_set_add(&ranking->returned, current->node)))
		{
			*row = current->row;
			return true;
		}
	}
	return false;
}

/* Can the scan see the last row? */
bool
ranking_row_is_visible(Ranking *ranking)
{
	return fetch_row(ranking, &ranking->current);
}

/* The table has said that the last row is dead to every transaction. */
void
ranking_row_is_dead(Ranking *ranking)
{
	candidate_is_dead(ranking->queue, &ranking->current);
}

/* Has it sorted all rows before the first, so that none can be late? */
bool
ranking_is_exact(const Ranking *ranking)
{
	return ranking->walk == NULL && ranking->returned.count == 0 &&
		   !ranking->gauge.likely;
}

/* From then on, under LATE_AT_END, rows are in no order. */
bool
ranking_has_reached_late_rows(const Ranking *ranking)
{
	return ranking->reached_late;
}

SearchCounts
ranking_counts(const Ranking *ranking)
{
	return ranking->walk ? walk_counts(ranking->walk) : ranking->swept;
}

/* Closes the files; the memory goes with its context. */
void
ranking_end(Ranking *ranking)
{
	if (ranking->sweep != NULL)
		row_sort_end(ranking->sweep);
	if (ranking->late != NULL)
		row_sort_end(ranking->late);
}
