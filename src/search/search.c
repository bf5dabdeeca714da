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

#include "search/search.h"

/*
 * A search starts from this many nodes, spread evenly over the index.  Their
 * codes cost less than the hops that they save, and reach every large cluster.
 */
#define ENTRY_POINTS 128

/* Candidates looked at for each read of a beam, since many share a page. */
#define PEEK_SHARE 5

/*
 * The first hops are read one at a time, through shared buffers.  Each
 * replaces the best candidates, so a beam is wasted, and many searches share
 * their pages.
 */
#define LONE_HOPS 4

/* See check_codes(). */
#define MAX_MISLED 16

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

static float
score_by_vector(Search *search, NodeId id)
{
	const Store *store = search->codes->store;

	if (!store_read_node(store, id, search->scratch))
		return INFINITY;
	return frame_score(&store->frame, &store->layout, search->query,
					   search->scratch);
}

/* The slow way, for a node whose code is not in shared memory. */
static float
estimate_from_pages(void *arg, NodeId id)
{
	Search *search = arg;
	const uint8 *code = search->code;
	float estimate;

	CHECK_FOR_INTERRUPTS();
	if (search->table == NULL || !codes_read(search->codes, id, search->code))
		return score_by_vector(search, id);
	code_table_score(search->table, &code, 1, &estimate);
	return estimate;
}

static void
expect_next(Search *search)
{
	NodeId id = beam_best(&search->beam);

	if (id != search->expected)
		reader_expect(&search->reader, id);
	search->expected = id;
}

/* Scores the nodes that are new to the search and makes them candidates. */
static void
offer(Search *search, const NodeId *ids, int count)
{
	const Codes *codes = search->codes;
	Size code_size = codes->store->layout.code_size;
	NodeId cached_limit = search->table ? codes->cached_limit : 0;
	NodeId fresh[MAX_DEGREE + 1];
	const uint8 *cached[MAX_DEGREE + 1];
	float estimates[MAX_DEGREE + 1];
	int nfresh = node_set_add_all(&search->beam.seen, ids, count, fresh);
	int ncached = 0;

	/* Moves the cached nodes to the front. */
	for (int i = 0; i < nfresh; i++)
	{
		NodeId id = fresh[i];

		if (unlikely(id >= cached_limit))
			continue;
		fresh[i] = fresh[ncached];
		fresh[ncached] = id;
		cached[ncached++] = codes->cached + id * code_size;
	}

	/*
	 * A prefetch stalls until its address is translated, so all go in one
	 * tight burst: the node that is next unless a new one wins, and the codes.
	 */
	expect_next(search);
	for (int i = 0; i < ncached; i++)
		__builtin_prefetch(cached[i]);
	for (Size offset = 64; offset < code_size + 63; offset += 64)
		for (int i = 0; i < ncached; i++)
			__builtin_prefetch(cached[i] + Min(offset, code_size - 1));

	if (ncached > 0)
		code_table_score(search->table, cached, ncached, estimates);
	for (int i = ncached; i < nfresh; i++)
		estimates[i] = estimate_from_pages(search, fresh[i]);
	beam_offer(&search->beam, fresh, estimates, nfresh);
	search->counts.nodes_scored += nfresh;
	expect_next(search);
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
		score = score_by_vector(search, id);

		/* One that was cut off to fit the frame may be the nearest of all. */
		if (isfinite(score) && isinf(search->scratch->error))
			score = -INFINITY;
		beam_offer(&search->beam, &id, &score, 1);
	}
}

static void
offer_entry_points(Search *search)
{
	const Store *store = search->codes->store;
	const Meta *meta = &store->meta;
	NodeId entries[1 + ENTRY_POINTS] = {meta->spine};
	int count = 1;

	for (int i = 0; i < ENTRY_POINTS; i++)
	{
		NodeId id = (uint64) store->node_limit * i / ENTRY_POINTS;
		uint32 page = id / store->layout.page_nodes;

		if (!is_in_blob(&meta->sample, page) &&
			!is_in_blob(&meta->model, page))
			entries[count++] = id;
	}
	offer(search, entries, count);
}

/* The search lives in the current memory context, and keeps both pointers. */
Search *
search_begin(const Codes *codes, const float *placed_query)
{
	const Store *store = codes->store;
	Search *search = palloc0(sizeof(Search));
	Size budget = (Size) work_mem * 1024 / 8;

	search->codes = codes;
	search->query = placed_query;
	search->reader = reader_begin(codes);
	search->beam = beam_make(current_allocator(), store->node_limit,
							 Min(Max(budget / sizeof(uint64), 8192), 1 << 20));
	search->pages = node_set_make(current_allocator(), store->data_pages, 256);
	search->node = store_new_node(store);
	search->scratch = store_new_node(store);
	search->code = palloc(store->layout.code_size);
	if (codes->quantizer != NULL)
		search->table =
			quantizer_table(codes->quantizer, placed_query,
							palloc(quantizer_space(codes->quantizer)));
	offer_longest(search);
	offer_entry_points(search);
	return search;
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

/*
 * Codes cannot tell apart rows that lie outside the range that they were
 * trained on, or in a cluster finer than they are.  When they keep being wrong
 * by more than the distance itself, the search goes on by the nodes' vectors.
 */
static void
check_codes(Search *search, float estimate)
{
	if (search->table == NULL ||
		search->codes->store->meta.shape.metric == METRIC_INNER_PRODUCT)
		return;
	if (fabsf(estimate - search->score) > search->score)
		search->misled++;
	else if (search->misled > 0)
		search->misled--;
	if (search->misled == MAX_MISLED)
	{
		search->table = NULL;
		beam_rescore(&search->beam, estimate_from_pages, search);
	}
}

/*
 * Expands nodes until one is a vertex that VACUUM has not deleted, or returns
 * false when the search has ended for this list size.  A later call with a
 * larger size resumes it.
 */
bool
search_next(Search *search, uint32 list_size)
{
	const Store *store = search->codes->store;
	const DiskNode *node = search->node;
	Neighbor best;

	while (beam_take(&search->beam, list_size, &best))
	{
		NodeId onward[MAX_DEGREE + 1];

		CHECK_FOR_INTERRUPTS();
		if (!read_with_beam(search, best.id) || node->role == NODE_FREE)
			continue;

		search->counts.nodes_expanded++;
		memcpy(onward, node->neighbors, node->degree * sizeof(NodeId));
		onward[node->degree] = node->next;
		offer(search, onward, node->degree + (node->role == NODE_VERTEX));
		if (!node_is_linkable(node))
			continue;

		beam_count(&search->beam, best);
		search->id = best.id;
		search->score =
			frame_score(&store->frame, &store->layout, search->query, node);
		check_codes(search, best.distance);
		return true;
	}
	return false;
}

SearchCounts
search_counts(const Search *search)
{
	SearchCounts counts = search->counts;

	counts.pages = search->pages.count;
	counts.direct_reads = search->reader.direct_reads;
	return counts;
}
