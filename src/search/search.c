/*
 * search.c
 *	  Beam search of a stored index, steered by the codes.
 *
 * Edges are only hints here.  One that VACUUM has made stale leads to a free
 * node, which is skipped, or to a newer one, which is as good as any other.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "graph/top_k.h"
#include "search/search.h"

/*
 * A search starts from this many nodes, spread evenly over the index.  Their
 * codes cost less than the hops that they save, and reach every large cluster.
 * With the spine's head they fill whole rounds of the kernel.
 */
#define ENTRY_POINTS 127

/* Candidates looked at for each read of a beam, since many share a page. */
#define PEEK_SHARE 5

/*
 * The first hops are read one at a time, through shared buffers.  Each
 * replaces the best candidates, so a beam is wasted, and many searches share
 * their pages.
 */
#define LONE_HOPS 4

/* About the width from which vectors are toasted. */
#define TOASTED_DIMS 400

/* See fresh_due(). */
#define EAGER_HOPS 12

/* See check_codes(). */
#define MAX_MISLED 16
#define OVERTIME_SHARE 8
#define LEAST_OVERTIME 512

static void *
allocate_in_context(void *context, size_t size)
{
	return MemoryContextAllocHuge(context, size);
}

Allocator
current_allocator(void)
{
	return (Allocator) {allocate_in_context, pfree, CurrentMemoryContext};
}

static void
expect_next(Search *search)
{
	NodeId id = beam_best(&search->beam).id;

	if (id != search->expected)
		reader_expect(&search->reader, id);
	search->expected = id;
}

/*
 * Notes the nodes that are new to the search, and starts loading their codes
 * and the node that is next unless one of them wins.  Waiting for those is a
 * search's largest cost, so other work should come before score_fresh().
 */
static void
meet(Search *search, const NodeId *ids, int count)
{
	NodeId *fresh = search->fresh + search->nfresh;

	search->nloaded = search->nfresh;
	count = node_set_add_all(&search->beam.seen, ids, count, fresh);
	search->nfresh += count;
	codes_expect(search->codes, fresh, count);
	expect_next(search);
}

/* Makes the first "count" of them candidates, and gives their estimates. */
static void
score_fresh(Search *search, int count, float *estimates)
{
	if (count == 0)
		return;
	scorer_estimate(&search->scorer, search->fresh, count, estimates);
	beam_offer(&search->beam, search->fresh, estimates, count);
	expect_next(search);
	search->counts.nodes_scored += count;
	search->nfresh -= count;
	search->nloaded = 0;
	memmove(search->fresh, search->fresh + count,
			search->nfresh * sizeof(NodeId));
}

/*
 * How many of them to score before the next node is chosen.  Once a search is
 * among its answers, the latest node seldom leads to the next.  So its codes
 * are left to load for a hop, give or take half a round of the kernel.
 */
static int
fresh_due(const Search *search)
{
	int due = Min(search->nloaded + CODE_ROUND / 2, search->nfresh);

	return search->vertices < EAGER_HOPS ? search->nfresh
										 : due - due % CODE_ROUND;
}

static bool
is_in_blob(const Blob *blob, uint32 data_page)
{
	return data_page - blob->first_page < blob->pages;
}

/* Only those that stand out; being outliers, they have poor codes. */
static void
offer_longest(Search *search)
{
	const LongVertex *longest = search->codes->store->meta.longest;
	float shortest = INFINITY;

	for (int i = 0; i < LONGEST_VERTICES; i++)
		shortest = Min(shortest, longest[i].norm);
	for (int i = 0; i < LONGEST_VERTICES; i++)
	{
		NodeId id = longest[i].id;
		float score;

		if (!(longest[i].norm > 2 * shortest) ||
			id >= search->beam.seen.limit ||
			!node_set_add(&search->beam.seen, id))
			continue;
		score = scorer_measure(&search->scorer, id);

		/* One that was cut off to fit the frame may be the nearest of all. */
		if (isfinite(score) && isinf(search->scorer.scratch->error))
			score = -INFINITY;
		beam_offer(&search->beam, &id, &score, 1);
	}
}

/* It may be infinite or NaN. */
static float
deviation(const float *values, int count)
{
	float mean = 0;
	float square = 0;

	for (int i = 0; i < count; i++)
		mean += values[i];
	mean /= (float) count;
	for (int i = 0; i < count; i++)
		square += (values[i] - mean) * (values[i] - mean);
	return sqrtf(square / (float) count);
}

static bool
may_be_node(const Store *store, NodeId id)
{
	const Meta *meta = &store->meta;
	uint32 page = id / store->layout.page_nodes;
	BlockNumber block = layout_data_block(&store->layout, page);

	return block != meta->backlog_block && block != meta->calibration_block &&
		   !is_in_blob(&meta->sample, page) &&
		   !is_in_blob(&meta->drawn, page) &&
		   !is_in_blob(&meta->model, page) &&
		   !is_in_blob(&meta->old_model, page) &&
		   !is_in_blob(&meta->centre, page);
}

static void
offer_entry_points(Search *search)
{
	const Store *store = search->codes->store;
	NodeId entries[1 + ENTRY_POINTS] = {store->meta.spine};
	float estimates[MAX_FRESH];
	int count = 1;

	for (int i = 0; i < ENTRY_POINTS; i++)
	{
		entries[count] = (uint64) store->node_limit * i / ENTRY_POINTS;
		count += may_be_node(store, entries[count]);
	}
	meet(search, entries, count);
	count = search->nfresh;
	score_fresh(search, count, estimates);
	search->spread = deviation(estimates, count);
}

/* A small index has no cache, so its code pages are best read in one go. */
static void
offer_every_node(Search *search)
{
	const Store *store = search->codes->store;

	for (NodeId id = 0; id < store->node_limit;)
	{
		NodeId ids[ENTRY_POINTS + 1];
		float estimates[MAX_FRESH];
		Size count = 0;

		for (; count < lengthof(ids) && id < store->node_limit; id++)
		{
			ids[count] = id;
			count += may_be_node(store, id);
		}
		meet(search, ids, (int) count);
		score_fresh(search, search->nfresh, estimates);
	}
}

static void
offer_outliers(Search *search)
{
	const Outliers *outliers = &search->codes->store->meta.outliers;
	bool met_mixed = search->scorer.met_mixed;
	float estimates[MAX_FRESH];
	NodeId ids[MAX_OUTLIERS];
	int count = 0;

	for (int i = 0; i < MAX_OUTLIERS; i++)
		if (outliers->excess[i] > 0)
			ids[count++] = outliers->ids[i];
	meet(search, ids, count);
	meet(search, search->missed, search->nmissed);
	score_fresh(search, search->nfresh, estimates);

	/* Their codes say nothing about the kinds of the others. */
	search->scorer.met_mixed = met_mixed;
}

static void
offer_backlog(Search *search)
{
	const Backlog *backlog = &search->codes->store->backlog;

	for (uint32 first = 0; first < backlog->count; first += 64)
	{
		float estimates[MAX_FRESH];

		meet(search, backlog->ids + first, Min(backlog->count - first, 64));
		score_fresh(search, search->nfresh, estimates);
	}
}

static void
take_missed(Search *search, const Calibration *calibration)
{
	search->nmissed = (int) calibration->nmissed;
	memcpy(search->missed, calibration->missed,
		   calibration->nmissed * sizeof(NodeId));
}

/*
 * A search of the vertices alone, which takes no more trouble than its list
 * size asks for.  It lives in the current memory context, and keeps both
 * pointers.
 */
Search *
search_begin_graph(const Codes *codes, const float *placed_query)
{
	const Store *store = codes->store;
	Search *search = palloc0(sizeof(Search));
	Size budget = (Size) work_mem * 1024 / 8;

	search->codes = codes;
	search->scorer = scorer_begin(codes, placed_query);
	search->reader = reader_begin(codes);
	search->beam = beam_make(current_allocator(), store->node_limit,
							 Min(Max(budget / sizeof(uint64), 8192), 1 << 20));
	search->pages = node_set_make(current_allocator(), store->data_pages, 256);
	search->node = store_new_node(store);
	search->tolerance = PG_UINT32_MAX;
	search->effort = effort_fixed(0);
	take_missed(search, &store->calibration);
	top_k_reset(search->nearest, RECALL_ROWS);
	return search;
}

/* Is a user's query cheaper by a search than by reading every node? */
bool
search_is_worthwhile(const Store *store)
{
	return !store_is_small(store) ||
		   (store_has_codes(store) && store->meta.shape.dims >= TOASTED_DIMS);
}

/* A search for a user's query, as it would be under this calibration. */
Search *
search_begin_with(const Codes *codes, const float *placed_query,
				  const Calibration *calibration)
{
	Search *search = search_begin_graph(codes, placed_query);

	search->with_backlog = true;
	search->exhaustive = store_is_small(codes->store);
	search->scorer.by_vectors = !store_has_codes(codes->store);
	search->effort = effort_under(codes->store, calibration, placed_query);
	take_missed(search, calibration);
	return search;
}

/* Such a search sees pending rows, and gets the effort that is in force. */
Search *
search_begin(const Codes *codes, const float *placed_query)
{
	return search_begin_with(codes, placed_query,
							 calibration_in_force(codes->store));
}

/* See effort_for_rank(). */
uint32
search_list_size(const Search *search, uint32 rank)
{
	return (uint32) Min(effort_for_rank(&search->effort,
										search->first_rows_cost, rank,
										search->limit),
						MAX_NODES);
}

static bool
read_with_beam(Search *search, NodeId id)
{
	const Layout *layout = &search->codes->store->layout;

	if (search->counts.nodes_expanded >= LONE_HOPS &&
		reader_would_wait(&search->reader, id))
	{
		NodeId beam[PEEK_SHARE * MAX_BATCH + 1] = {id};
		int count = beam_peek(&search->beam, beam + 1,
							  PEEK_SHARE * search->reader.beam_width);

		reader_fetch(&search->reader, beam, count + 1);
	}
	(void) node_set_add(&search->pages, id / layout->page_nodes);
	return reader_read(&search->reader, id, search->node);
}

static float
measure_candidate(void *scorer, NodeId id)
{
	return scorer_measure(scorer, id);
}

/*
 * Codes cannot tell apart rows that lie in a cluster finer than they are.
 * When they keep being wrong by more than the distance itself, or allowing
 * for that has cost as much as doing without, the search goes on by the nodes'
 * vectors.
 */
static void
check_codes(Search *search, float estimate, uint32 list_size)
{
	if (search->scorer.by_vectors)
		return;
	scorer_observe(&search->scorer, estimate, search->score);
	if (!search->codes->book.inner_product &&
		fabsf(estimate - search->score) > search->score)
		search->misled++;
	else if (search->misled > 0)
		search->misled--;
	if (search->misled == MAX_MISLED ||
		search->overtime >
			LEAST_OVERTIME + (uint64) OVERTIME_SHARE * list_size)
	{
		search->scorer.by_vectors = true;
		beam_rescore(&search->beam, measure_candidate, &search->scorer);
	}
}

static void
note_score(Search *search)
{
	const Store *store = search->codes->store;
	const Shape *shape = &store->meta.shape;
	float error = search->node->error;

	/* Two deviations; see bounds.c. */
	if (shape->element == ELEMENT_COMPACT)
		error *= Min(2 / sqrtf(shape->width), 1);
	if (!top_k_offer(search->nearest, RECALL_ROWS,
					 (Neighbor) {search->score, NO_NODE}))
		return;
	search->last_gain = search->vertices;

	/* Only a user's query has the table to settle what rounding leaves open.
	 */
	if (search->with_backlog && isfinite(error) &&
		!metric_ops(store->meta.shape.metric)->inner_product)
		search->rounding = error;
}

/* With its list settled, should the search read one more node? */
static bool
goes_on(Search *search, uint32 list_size)
{
	Effort *effort = &search->effort;
	Neighbor next = beam_best(&search->beam);
	SearchProgress progress = {.next = next.distance,
							   .reach = top_k_reach(search->nearest),
							   .spread = search->spread,
							   .code_error = scorer_error(&search->scorer),
							   .code_slack = scorer_slack(&search->scorer),
							   .rounding = search->rounding,
							   .vertices = search->vertices,
							   .last_gain = search->last_gain};
	GoOn reason;

	if (next.id == NO_NODE || list_size < RECALL_ROWS)
		return false;
	if (search->first_rows_cost == 0 && stopping_is_unusual(effort, &progress))
		effort->caution = effort->full_caution;
	reason = stopping_rule(effort, &progress, list_size);
	search->overtime += reason == GO_ON_FOR_CODES;
	return reason != GO_NO_FURTHER;
}

/* Passing through a wholly deleted index would read all of it. */
static void
pass_through(Search *search)
{
	const DiskNode *node = search->node;
	NodeId onward[MAX_DEGREE + 1];

	if (node_is_deleted(node) && search->tolerance == 0)
		return;
	if (node_is_deleted(node) && --search->tolerance == 0)
	{
		beam_clear(&search->beam);
		offer_entry_points(search);
		return;
	}
	memcpy(onward, node->neighbors, node->degree * sizeof(NodeId));
	onward[node->degree] = node->next;
	meet(search, onward, node->degree + (node->role == NODE_VERTEX));
}

/*
 * Was the node just read pending when the search began?  If it has become a
 * duplicate since, its vertex may have been read without it.  It is returned
 * as it was, so a caller that follows duplicates may meet its row twice.
 */
static bool
was_pending(const Search *search, NodeId id)
{
	const Backlog *backlog = &search->codes->store->backlog;
	const DiskNode *node = search->node;

	return search->with_backlog && !node_is_deleted(node) &&
		   (node->role == NODE_PENDING ||
			(node->role == NODE_DUPLICATE &&
			 ids_contain(backlog->ids, (int) backlog->count, id)));
}

/*
 * Expands nodes until one is a vertex or a pending node that VACUUM has not
 * deleted, or returns false when the search has ended for this list size.  A
 * later call with a larger size resumes it.
 *
 * Pending nodes take no place in the list, since they lead nowhere: they could
 * settle it before the graph had been searched.  An exhaustive search needs no
 * leading.
 */
bool
search_next(Search *search, uint32 list_size)
{
	const Store *store = search->codes->store;
	const DiskNode *node = search->node;

	if (search->beam.bunches == NULL)
	{
		offer_longest(search);
		offer_entry_points(search);
		offer_outliers(search);
		if (search->exhaustive)
			offer_every_node(search);
		else if (search->with_backlog)
			offer_backlog(search);
	}

	for (;;)
	{
		float estimates[MAX_FRESH];
		Neighbor best;
		bool listed;

		CHECK_FOR_INTERRUPTS();
		score_fresh(search, fresh_due(search), estimates);
		if (beam_is_settled(&search->beam, list_size) &&
			!goes_on(search, list_size))
		{
			if (search->nfresh == 0)
				break;
			score_fresh(search, search->nfresh, estimates);
			continue;
		}
		best = beam_take(&search->beam);
		reader_foresee(&search->reader, beam_best(&search->beam).id);
		if (!read_with_beam(search, best.id) || node->role == NODE_FREE)
			continue;

		search->counts.nodes_expanded++;
		if (node->role != NODE_PENDING)
			pass_through(search);
		listed = node_is_linkable(node) ||
				 (search->exhaustive && was_pending(search, best.id));
		if (listed)
		{
			beam_count(&search->beam, best);
			search->vertices++;
		}
		else if (!was_pending(search, best.id))
			continue;

		search->id = best.id;
		search->score = frame_score(&store->frame, &store->layout,
									search->scorer.query, node);
		if (listed)
			note_score(search);
		check_codes(search, best.distance, list_size);
		return true;
	}
	if (search->first_rows_cost == 0 && list_size >= RECALL_ROWS)
		search->first_rows_cost = search->vertices;
	return false;
}

/*
 * Reads the best candidate that is left, without expanding it, and returns
 * whether that was a vertex.  The search cannot be resumed afterwards.
 */
bool
search_take_runner_up(Search *search)
{
	CHECK_FOR_INTERRUPTS();
	if (beam_best(&search->beam).id == NO_NODE)
		return false;
	search->id = beam_take(&search->beam).id;
	expect_next(search);
	return read_with_beam(search, search->id) &&
		   node_is_linkable(search->node);
}

SearchCounts
search_counts(const Search *search)
{
	SearchCounts counts = search->counts;

	counts.pages = search->pages.count;
	counts.direct_reads = search->reader.direct_reads;
	return counts;
}
