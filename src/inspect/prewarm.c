/*
 * prewarm.c
 *	  ooddiskann_prewarm(): loading an index's codes and hottest pages.
 */
#include "postgres.h"

#include "fmgr.h"
#include "miscadmin.h"
#include "utils/memutils.h"

#include "inspect/open_index.h"
#include "search/effort.h"
#include "search/search.h"

/* Searches that find the hot pages of an index too large to load. */
#define MAX_SEARCHES 2000

/* Reads a block into the buffer pool; whoever uses it checks it. */
static void
load_block(const Store *store, BlockNumber block)
{
	CHECK_FOR_INTERRUPTS();
	ReleaseBuffer(ReadBuffer(store->index, block));
}

/* Those that searches will read because shared memory does not hold them. */
static uint32
load_code_pages(const Codes *codes, uint32 budget)
{
	const Store *store = codes->store;
	uint32 group = codes->cached_limit / store->layout.group_nodes;
	uint32 loaded = 0;

	for (; store_has_codes(store) && loaded < budget &&
		   layout_code_block(&store->layout, group) < store->meta.nblocks;
		 group++, loaded++)
		load_block(store, layout_code_block(&store->layout, group));
	return loaded;
}

/* A kept query, or else a row's vector.  False if there is no such one. */
static bool
typical_query(const Store *store, uint32 number, float *placed)
{
	const Shape *shape = &store->meta.shape;
	Size size = shape->width * sizeof(float);
	DiskNode *node;

	if (store_kept_queries(store) > 0)
	{
		if (number >= store_kept_queries(store))
			return false;
		store_read_blob(store, &store->meta.sample, number * size, size,
						placed);
		return frame_place_query(&store->frame, placed, placed);
	}

	node = store_new_node(store);
	if (!store_read_node(
			store, (uint64) store->node_limit * number / MAX_SEARCHES, node) ||
		!node_is_linkable(node))
		return false;
	frame_widen(&store->frame, &store->layout, node, placed);
	return true;
}

/* A search may read past the buffer pool, so its pages are read again. */
static uint32
load_searched_pages(const Codes *codes, uint32 budget)
{
	const Store *store = codes->store;
	NodeSet pages = node_set_make(current_allocator(), store->data_pages, 256);
	float *query = palloc(store->meta.shape.width * sizeof(float));
	int effort = effort_choose(store, NULL);
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann search", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	for (uint32 i = 0; i < MAX_SEARCHES && pages.count < budget; i++)
	{
		Search *search;

		MemoryContextReset(context);
		if (!typical_query(store, i, query))
			continue;
		search = search_begin_graph(codes, query);
		while (pages.count < budget && search_next(search, effort))
		{
			(void) node_set_add(&pages, search->id / store->layout.page_nodes);
			load_block(store, layout_node_block(&store->layout, search->id));
		}
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return pages.count;
}

/* Returns how many pages it loaded, at most "budget". */
static uint32
prewarm(Relation index, uint32 budget)
{
	Store *store = store_open(index);
	Codes codes = codes_open(store, true);
	uint32 loaded;

	if (store->meta.nblocks <= budget)
	{
		for (BlockNumber block = 0; block < store->meta.nblocks; block++)
			load_block(store, block);
		return store->meta.nblocks;
	}
	loaded = load_code_pages(&codes, budget);
	if (store->meta.spine != NO_NODE)
		loaded += load_searched_pages(&codes, budget - loaded);
	return loaded;
}

PG_FUNCTION_INFO_V1(ooddiskann_prewarm);

Datum
ooddiskann_prewarm(PG_FUNCTION_ARGS)
{
	List *leaves = index_leaves(PG_GETARG_OID(0), ACCESS_SUMMARY);
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann prewarm", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	uint32 budget = NBuffers / 4 * 3; /* the rest is for the table */
	uint32 loaded = 0;

	for (int i = 0; i < list_length(leaves); i++)
	{
		OpenIndex target = open_index(list_nth_oid(leaves, i), ACCESS_SUMMARY,
									  AccessShareLock);

		loaded += prewarm(target.index,
						  (budget - loaded) / (list_length(leaves) - i));
		MemoryContextReset(context);
		close_index(&target);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	PG_RETURN_INT64(loaded);
}
