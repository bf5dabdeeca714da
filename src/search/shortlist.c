/*
 * shortlist.c
 *	  Choosing, among given rows, those that may be within a distance.
 *
 * The row map gives each row's node, and its code an estimate.  The nodes are
 * read best first, for as long as an estimate less the scorer's slack is
 * within the caller's cutoff, which only ever falls.  A row is returned unless
 * its node's bounds rule it out.  So only an estimate can lose a row, and only
 * once there is a cutoff.  A row that the map lacks is always returned.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "access/htup_details.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "cache/row_map.h"
#include "graph/neighbors.h"
#include "search/recheck.h"
#include "search/shortlist.h"

/* So few rows are measured sooner than a query's tables are made. */
#define FEW_ROWS 16

/*
 * Nodes are read at least this many at a time, and returned by their scores.
 */
#define LEAST_READ 16

/* One node in this many of a search's list is read whatever its estimate. */
#define EFFORT_SHARE 4

/*
 * If the caller rejects this many rows, and this share of all, its filter has
 * other conditions.  The rest then go in the table's order.
 */
#define PATIENT_READS 256
#define PATIENT_SHARE 128

/*
 * A private map is worth making if it has at most this many nodes for a row.
 */
#define PRIVATE_NODES 16
#define PRIVATE_FREE_NODES 50000

/* Rows that come in the table's order are estimated this many at a time. */
#define RUN_ROWS 32

/* They seem to, if one follows the last by at most so many line pointers. */
#define RUN_GAP 4

#define NO_BOUNDS ((Bounds) {-INFINITY, INFINITY})

/* Marks the estimate of a row that has been dealt with. */
#define DONE NAN

#define ST_SORT sort_many_keys
#define ST_ELEMENT_TYPE uint64
#define ST_COMPARE(a, b) ((*(a) > *(b)) - (*(a) < *(b)))
#define ST_CHECK_FOR_INTERRUPTS
#define ST_SCOPE static
#define ST_DEFINE
#include "lib/sort_template.h"

typedef enum Stage
{
	STAGE_FILLING,
	STAGE_UNMAPPED,
	STAGE_BEST_FIRST,
	STAGE_IN_ORDER
} Stage;

typedef struct Finalist
{
	Bounds bounds;
	ItemPointerData row;
} Finalist;

struct Shortlist
{
	Store *store;
	const Gauge *gauge;
	Relation heap;

	/* Made when the first row is to be judged. */
	bool opened;
	RowMap map;
	Codes codes;
	Scorer scorer;
	Reader reader;
	DiskNode *node;
	NodeSet pages;
	uint32 sure_reads;
	SearchCounts counts;

	/* Consecutive rows of a page, from one that was asked for by itself. */
	int run_length;
	ItemPointerData run[RUN_ROWS];
	NodeId run_ids[RUN_ROWS];
	float run_estimates[RUN_ROWS];

	/* One batch of rows. */
	Stage stage;
	uint32 count;
	uint32 capacity;
	ItemPointerData *rows;
	NodeId *ids; /* NULL if the batch is not judged */
	float *estimates;
	bool lacks_nodes; /* some of "ids" are NO_NODE */
	uint32 position;
	uint32 reads;

	/* Keys of estimates and places in the batch: the best unread, in order. */
	uint64 *best;
	uint32 best_count;
	uint32 best_position;

	/* The nodes last read.  A key holds a score and a place in "finalists". */
	Finalist *finalists;
	uint64 *order;
	uint32 finalist_count;
	uint32 finalist_position;
};

/*
 * "gauge" may be NULL, and then no row is ruled out.  "heap" is for
 * shortlist_next().  Call all functions in the same memory context.
 */
Shortlist *
shortlist_begin(Store *store, const Gauge *gauge, Relation heap)
{
	Shortlist *list = palloc(sizeof(Shortlist));

	*list = (Shortlist) {
		.store = store, .gauge = gauge, .heap = heap, .rows = palloc(0)};
	return list;
}

/* Returns false if rows cannot be judged.  A folded node proves nothing. */
static bool
open_codes(Shortlist *list)
{
	Store *store = list->store;

	if (list->opened)
		return list->map.buckets != NULL;
	list->opened = true;
	if (list->gauge == NULL || !store->layout.has_rows ||
		!search_is_worthwhile(store) ||
		store->meta.shape.width < store->meta.shape.dims)
		return false;

	list->codes = codes_open(store, true);
	if (list->codes.cached_limit > 0)
		list->map = row_map_open(store);
	if (list->map.buckets == NULL &&
		store->node_limit <=
			PRIVATE_FREE_NODES + (uint64) PRIVATE_NODES * list->count &&
		row_map_private_size(store) <= (Size) work_mem * 1024)
		list->map = row_map_make_private(store);

	list->scorer = scorer_begin(&list->codes, list->gauge->placed);
	list->scorer.by_vectors = false; /* even in a small index */
	list->reader = reader_begin(&list->codes);
	list->node = store_new_node(store);
	list->pages = node_set_make(current_allocator(), store->data_pages, 64);
	list->sure_reads =
		2 * LEAST_READ +
		effort_for_query(store, list->gauge->placed).list_size / EFFORT_SHARE;
	return list->map.buckets != NULL;
}

void
shortlist_add(Shortlist *list, const ItemPointerData *rows, int count)
{
	Assert(list->stage == STAGE_FILLING);
	if (list->count + count > list->capacity)
	{
		list->capacity = 2 * (list->count + count);
		list->rows = repalloc_huge(list->rows,
								   list->capacity * sizeof(ItemPointerData));
	}
	memcpy(list->rows + list->count, rows, count * sizeof(ItemPointerData));
	list->count += count;
}

/* A row takes up to 20 bytes.  A full list must be emptied before it grows. */
bool
shortlist_is_full(const Shortlist *list)
{
	return list->count > Min((Size) work_mem * 1024, MaxAllocSize / 2) / 32;
}

/* A row without a node gets minus infinity. */
static void
estimate_rows(Shortlist *list, const ItemPointerData *rows, int count,
			  NodeId *ids, float *estimates)
{
	bool complete = row_map_find(&list->map, rows, count, ids);

	list->lacks_nodes |= !complete;
	for (int first = 0, end; first < count; first = end + 1)
	{
		for (end = complete ? count : first;
			 end < count && ids[end] != NO_NODE;)
			end++;
		if (end > first)
			scorer_estimate_many(&list->scorer, ids + first, end - first,
								 estimates + first);
		list->counts.nodes_scored += end - first;
		if (end < count)
			estimates[end] = -INFINITY;
	}
}

static void
estimate_batch(Shortlist *list)
{
	list->ids = palloc(list->count * sizeof(NodeId));
	list->estimates = palloc(list->count * sizeof(float));
	list->lacks_nodes = false;
	for (uint32 first = 0; first < list->count; first += 1024)
	{
		CHECK_FOR_INTERRUPTS();
		estimate_rows(list, list->rows + first, Min(list->count - first, 1024),
					  list->ids + first, list->estimates + first);
	}
}

/* A node with a higher estimate is not worth reading. */
static float
highest_estimate(const Shortlist *list, double cutoff)
{
	if (list->counts.nodes_expanded < list->sure_reads)
		return INFINITY;
	return gauge_score_at(list->gauge, cutoff) + scorer_slack(&list->scorer);
}

/* Reads a row's node, and returns its score. */
static float
read_node(Shortlist *list, ItemPointerData row, NodeId id, float estimate,
		  Bounds *bounds)
{
	const Store *store = list->store;
	float score;

	list->counts.nodes_expanded++;
	(void) node_set_add(&list->pages, id / store->layout.page_nodes);
	*bounds = NO_BOUNDS;
	if (!reader_read(&list->reader, id, list->node) ||
		!ItemPointerIsValid(&list->node->row) ||
		!ItemPointerEquals(&list->node->row, &row))
		return -INFINITY;
	score = frame_score(&store->frame, &store->layout, list->gauge->placed,
						list->node);
	scorer_observe(&list->scorer, estimate, score);
	*bounds = gauge_bounds(list->gauge, list->node, score);
	return score;
}

static bool
may_be_within(Shortlist *list, ItemPointerData row, NodeId id, float estimate,
			  double cutoff)
{
	Bounds bounds;

	if (id == NO_NODE || isinf(cutoff))
		return true;
	if (estimate > highest_estimate(list, cutoff))
		return false;
	(void) read_node(list, row, id, estimate, &bounds);
	return bounds.low <= cutoff;
}

/* Estimates a row that comes by itself, and returns its place in the run. */
static int
place_in_run(Shortlist *list, ItemPointerData row)
{
	BlockNumber block = ItemPointerGetBlockNumber(&row);
	OffsetNumber offset = ItemPointerGetOffsetNumber(&row);
	BlockNumber last_block = ItemPointerGetBlockNumberNoCheck(list->run);
	int place = offset - ItemPointerGetOffsetNumberNoCheck(list->run);
	bool follows = block == last_block
					   ? place >= 0 && place < list->run_length + RUN_GAP
					   : block == last_block + 1 && offset <= RUN_GAP;

	if (block == last_block && place >= 0 && place < list->run_length)
		return place;
	list->run_length =
		follows ? Min(RUN_ROWS, MaxHeapTuplesPerPage + 1 - offset) : 1;
	for (int i = 0; i < list->run_length; i++)
		ItemPointerSet(&list->run[i], block, offset + i);
	estimate_rows(list, list->run, list->run_length, list->run_ids,
				  list->run_estimates);
	return 0;
}

/* Judges one row, for a caller that has them one at a time. */
bool
shortlist_admits(Shortlist *list, ItemPointerData row, double cutoff)
{
	int place;

	if (!open_codes(list))
		return true;
	place = place_in_run(list, row);
	return may_be_within(list, row, list->run_ids[place],
						 list->run_estimates[place], cutoff);
}

/*
 * Where its code says that a row's distance lies.  That is anywhere, until
 * shortlist_sure_bounds() has shown how the codes err.
 */
Bounds
shortlist_likely_bounds(Shortlist *list, ItemPointerData row)
{
	const MetricOps *metric = list->gauge->metric;
	const QueryScale *scale = &list->gauge->scale;
	float least = metric->inner_product ? -FLT_MAX : 0;
	float estimate;
	float slack;

	if (!open_codes(list) || list->counts.nodes_expanded < list->sure_reads)
		return NO_BOUNDS;
	estimate = list->run_estimates[place_in_run(list, row)];
	slack = scorer_slack(&list->scorer);
	if (isinf(fabsf(estimate) + slack))
		return NO_BOUNDS;
	return (Bounds) {
		metric->bounds(scale, (NodeScore) {Max(estimate - slack, least)}).low,
		metric->bounds(scale, (NodeScore) {Max(estimate + slack, least)})
			.high};
}

/* Where its node proves that it does. */
Bounds
shortlist_sure_bounds(Shortlist *list, ItemPointerData row)
{
	Bounds bounds = NO_BOUNDS;
	int place;

	if (!open_codes(list))
		return bounds;
	place = place_in_run(list, row);
	if (list->run_ids[place] != NO_NODE)
		(void) read_node(list, row, list->run_ids[place],
						 list->run_estimates[place], &bounds);
	return bounds;
}

/* Finds up to "most" of the best unread rows, with estimates up to a limit. */
static void
select_best(Shortlist *list, uint32 most, float limit)
{
	uint32 count = 0;

	if (list->best != NULL)
		pfree(list->best);
	list->best = palloc(2 * (Size) most * sizeof(uint64));
	for (uint32 i = 0; i < list->count; i++)
	{
		if (!(list->estimates[i] <= limit))
			continue;
		list->best[count++] = neighbor_key((Neighbor) {list->estimates[i], i});
		if (count < 2 * most)
			continue;
		keys_select(list->best, count, most - 1);
		count = most;
		limit = neighbor_of_key(list->best[most - 1]).distance;
	}
	if (count > most)
		keys_select(list->best, count, most - 1);
	list->best_count = Min(count, most);
	keys_sort(list->best, list->best_count);
	list->best_position = 0;
}

static NodeId
best_node(const Shortlist *list, uint32 place)
{
	return list->ids[neighbor_of_key(list->best[place]).id];
}

/* Starts to load the nodes from a place in "best" on. */
static void
expect_nodes(Shortlist *list, uint32 place, uint32 end)
{
	NodeId ids[MAX_BATCH];
	int count = Min(end - place, MAX_BATCH);

	if (count > 2)
		reader_expect(&list->reader, best_node(list, place + 2));
	if (!reader_would_wait(&list->reader, best_node(list, place)))
		return;
	for (int i = 0; i < count; i++)
		ids[i] = best_node(list, place + i);
	reader_fetch(&list->reader, ids, count);
}

static void
expect_finalists(const Shortlist *list)
{
	ItemPointerData rows[RECALL_ROWS];
	int count = Min(list->finalist_count, RECALL_ROWS);

	for (int i = 0; i < count; i++)
		rows[i] = list->finalists[neighbor_of_key(list->order[i]).id].row;
	heap_rows_expect(list->heap, rows, count);
}

/* Reads the next few of the best nodes; false if none is worth reading. */
static bool
read_finalists(Shortlist *list, double cutoff)
{
	float limit = highest_estimate(list, cutoff);
	uint32 most = list->reads == 0 ? Min(list->sure_reads, PATIENT_READS)
								   : LEAST_READ + list->reads / 4;
	uint32 first = list->best_position;
	uint32 end;

	if (first == list->best_count)
	{
		select_best(list, 2 * (most + list->reads), limit);
		first = 0;
	}
	end = Min(first + most, list->best_count);
	if (list->finalists != NULL)
	{
		pfree(list->finalists);
		pfree(list->order);
	}
	list->finalists = palloc(most * sizeof(Finalist));
	list->order = palloc(most * sizeof(uint64));
	list->finalist_count = list->finalist_position = 0;

	for (; list->best_position < end; list->best_position++, list->reads++)
	{
		Neighbor next = neighbor_of_key(list->best[list->best_position]);
		Finalist *finalist = &list->finalists[list->finalist_count];
		float score;

		CHECK_FOR_INTERRUPTS();
		if (next.distance > limit)
			break;
		expect_nodes(list, list->best_position, end);
		finalist->row = list->rows[next.id];
		score = read_node(list, finalist->row, list->ids[next.id],
						  next.distance, &finalist->bounds);
		list->estimates[next.id] = DONE;
		list->order[list->finalist_count] =
			neighbor_key((Neighbor) {score, list->finalist_count});
		list->finalist_count += finalist->bounds.low <= cutoff;
	}
	keys_sort(list->order, list->finalist_count);
	expect_finalists(list);
	return list->best_position > first;
}

/* Puts all rows still worth a look in "best", keyed by their blocks. */
static void
order_by_block(Shortlist *list, double cutoff)
{
	float limit = highest_estimate(list, cutoff);

	pfree(list->best);
	list->best = palloc(list->count * sizeof(uint64));
	list->best_count = list->best_position = 0;
	for (uint32 i = 0; i < list->count; i++)
		if (list->estimates[i] <= limit)
			list->best[list->best_count++] =
				(uint64) ItemPointerGetBlockNumber(&list->rows[i]) << 32 | i;
	sort_many_keys(list->best, list->best_count);
	list->stage = STAGE_IN_ORDER;
}

static bool
next_best(Shortlist *list, double cutoff, ItemPointer row)
{
	for (;;)
	{
		while (list->finalist_position < list->finalist_count)
		{
			uint64 key = list->order[list->finalist_position++];
			const Finalist *finalist =
				&list->finalists[neighbor_of_key(key).id];

			*row = finalist->row;
			if (finalist->bounds.low <= cutoff)
				return true;
		}
		if (list->reads > PATIENT_READS + list->count / PATIENT_SHARE)
		{
			order_by_block(list, cutoff);
			return false;
		}
		if (!read_finalists(list, cutoff))
			return false;
	}
}

static bool
next_unmapped(Shortlist *list, ItemPointer row)
{
	if (list->ids != NULL && !list->lacks_nodes)
		return false;
	while (list->position < list->count)
	{
		uint32 i = list->position++;

		if (list->ids != NULL && list->ids[i] != NO_NODE)
			continue;
		if (list->ids != NULL)
			list->estimates[i] = DONE;
		*row = list->rows[i];
		return true;
	}
	return false;
}

static bool
next_in_order(Shortlist *list, double cutoff, ItemPointer row)
{
	while (list->best_position < list->best_count)
	{
		uint32 i = (uint32) list->best[list->best_position++];

		CHECK_FOR_INTERRUPTS();
		*row = list->rows[i];
		if (may_be_within(list, *row, list->ids[i], list->estimates[i],
						  cutoff))
			return true;
	}
	return false;
}

static void
empty_batch(Shortlist *list)
{
	if (list->ids != NULL)
	{
		pfree(list->ids);
		pfree(list->estimates);
	}
	list->ids = NULL;
	list->stage = STAGE_FILLING;
	list->count = list->position = list->reads = 0;
	list->best_count = list->best_position = 0;
}

/*
 * The next of the added rows that may be within the cutoff.  When it returns
 * false, the list is empty and takes more.
 */
bool
shortlist_next(Shortlist *list, double cutoff, ItemPointer row)
{
	if (list->stage == STAGE_FILLING)
	{
		if (list->count > FEW_ROWS && open_codes(list))
			estimate_batch(list);
		list->stage = STAGE_UNMAPPED;
	}
	if (list->stage == STAGE_UNMAPPED && next_unmapped(list, row))
		return true;
	if (list->stage <= STAGE_BEST_FIRST && list->ids != NULL)
	{
		list->stage = STAGE_BEST_FIRST;
		if (next_best(list, cutoff, row))
			return true;
	}
	if (list->stage == STAGE_IN_ORDER && next_in_order(list, cutoff, row))
		return true;
	empty_batch(list);
	return false;
}

SearchCounts
shortlist_counts(const Shortlist *list)
{
	SearchCounts counts = list->counts;

	counts.pages = list->pages.count;
	counts.direct_reads = list->reader.direct_reads;
	return counts;
}
