/*
 * verify_structure.c
 *	  Checking an index's pages and the links between its nodes.
 *
 * Whatever a crash can leave is legal: blocks past Meta.nblocks, blob pages
 * that nothing names, counts that are too high, and deleted nodes on or off
 * their lists.  This takes two bits of memory a node.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "inspect/verify_structure.h"
#include "quantize/codebook.h"
#include "storage/links.h"
#include "storage/page_check.h"

typedef struct Survey
{
	const Store *store;
	RowCheck *rows;
	uint8 *used;   /* a bit for each node that is not free */
	uint8 *listed; /* a bit for each node that a list has led to */
	Page codes;	   /* a copy of the current group's page */
	uint64 node_rows;
	uint64 listed_rows;
} Survey;

typedef void (*NodeVisitor)(Survey *survey, NodeId id, const DiskNode *node);

static inline bool
bit_is_set(const uint8 *bits, NodeId id)
{
	return bits[id / 8] >> id % 8 & 1;
}

static inline void
set_bit(uint8 *bits, NodeId id)
{
	bits[id / 8] |= 1 << id % 8;
}

static const char *
list_name(NodeRole role)
{
	static const char *const names[] = {[NODE_FREE] = "the free list",
										[NODE_VERTEX] = "the spine",
										[NODE_TWIN] = "a chain of twins",
										[NODE_PENDING] = "the backlog"};

	return names[role];
}

/* Blames a node's page, or the metapage for NO_NODE. */
static void
node_corrupt(const Survey *survey, NodeId id, const char *problem)
{
	const Store *store = survey->store;

	store_corrupt(store->index,
				  id == NO_NODE ? META_BLOCK
								: layout_node_block(&store->layout, id),
				  problem);
}

static void
check_block(const Survey *survey, BlockNumber block)
{
	const Store *store = survey->store;
	Buffer buffer = ReadBufferExtended(store->index, MAIN_FORKNUM, block,
									   RBM_NORMAL, store->strategy);
	const PageTrailer *trailer = page_trailer(BufferGetPage(buffer));
	bool for_codes = layout_is_code_block(&store->layout, block);
	const char *problem;

	LockBuffer(buffer, BUFFER_LOCK_SHARE);
	problem = check_page(BufferGetPage(buffer), block);
	if (problem == NULL && (trailer->kind == PAGE_META ||
							(trailer->kind == PAGE_CODES) != for_codes))
		problem = "The page is of the wrong kind.";
	if (problem == NULL && for_codes && store_has_codes(store) &&
		(store->layout.has_rows ? trailer->stamp > store->meta.generation
								: trailer->stamp != store->meta.generation))
		problem = "The codes are not those of the current quantizer.";
	if (for_codes)
		memcpy(survey->codes, BufferGetPage(buffer), BLCKSZ);
	UnlockReleaseBuffer(buffer);
	if (problem != NULL)
		store_corrupt(store->index, block, problem);
}

/* The centre and the sample. */
static void
check_floats(const Store *store, const Blob *blob)
{
	float values[PAGE_CAPACITY / sizeof(float)];

	StaticAssertStmt(sizeof(values) == PAGE_CAPACITY, "floats fill a page");
	for (uint64 offset = 0; offset < blob->size; offset += PAGE_CAPACITY)
	{
		Size size = Min(blob->size - offset, PAGE_CAPACITY);
		uint32 data_page = blob->first_page + offset / PAGE_CAPACITY;

		store_read_blob(store, blob, offset, size, values);
		for (Size i = 0; i < size / sizeof(float); i++)
			if (!isfinite(values[i]))
				store_corrupt(store->index,
							  layout_data_block(&store->layout, data_page),
							  "A stored vector is not finite.");
	}
}

static void
check_model(const Store *store, const Blob *blob, uint32 generation)
{
	void *model = store_model(store, generation);

	if (model == NULL)
		store_corrupt(store->index,
					  layout_data_block(&store->layout, blob->first_page),
					  "The quantizer is not the one that the metapage names.");
	pfree(model);
}

/* Checks a node's entry in its code page, and returns whether it has a row. */
static bool
check_entry(const Survey *survey, NodeId id, const DiskNode *node)
{
	const Store *store = survey->store;
	const Layout *layout = &store->layout;
	const Meta *meta = &store->meta;
	ItemPointer row = page_row(survey->codes, layout, id);
	CodeKind kind =
		page_code(survey->codes, layout, id)[meta->shape.chunks + CODE_KIND];
	bool outdated = id / layout->group_nodes < meta->upkeep.unrecoded &&
					meta->old_model.size > 0;

	if (ItemPointerIsValid(row) &&
		memcmp(row, &node->row, sizeof(ItemPointerData)) != 0)
		node_corrupt(survey, id,
					 psprintf("Node %u has another row than its code.", id));
	if (node->role != NODE_FREE && kind >= CODE_EVEN &&
		!(kind == trained_kind(meta->generation)
			  ? meta->trained
			  : outdated && kind < CODE_KINDS))
		node_corrupt(survey, id,
					 psprintf("The code of node %u has no quantizer.", id));
	return ItemPointerIsValid(row);
}

static void
visit_nodes(Survey *survey, uint32 data_page, NodeVisitor visit)
{
	const Layout *layout = &survey->store->layout;
	NodeId first = data_page * layout->page_nodes;
	PGAlignedBlock copy;

	if (store_copy_nodes(survey->store, data_page, copy.data))
		for (NodeId id = first; id < first + layout->page_nodes; id++)
			visit(survey, id, page_node(copy.data, layout, id));
}

static void
note_node(Survey *survey, NodeId id, const DiskNode *node)
{
	bool has_row =
		!survey->store->layout.has_rows || check_entry(survey, id, node);

	if (node->role == NODE_FREE)
		return;
	set_bit(survey->used, id);
	if (node_is_deleted(node) || !ItemPointerIsValid(&node->row))
		return;

	/* VACUUM clears the entry first.  The table says if that was right. */
	if (has_row)
		row_check_add_node(survey->rows, node,
						   layout_node_block(&survey->store->layout, id));
	survey->node_rows++;
}

static void
check_pages(Survey *survey)
{
	const Store *store = survey->store;
	uint32 data_page = 0;

	(void) store_check_length(store);
	for (BlockNumber block = 1; block < store->meta.nblocks; block++)
	{
		CHECK_FOR_INTERRUPTS();
		check_block(survey, block);
		if (!layout_is_code_block(&store->layout, block))
			visit_nodes(survey, data_page++, note_node);
	}
}

/* Takes one step along a list of nodes in "role", into "node". */
static void
follow(Survey *survey, NodeId from, NodeId id, NodeRole role, DiskNode *node)
{
	const char *problem = NULL;

	CHECK_FOR_INTERRUPTS();
	if (!store_read_node(survey->store, id, node))
		problem = "does not exist";
	else if (node->role != role)
		problem = "does not belong there";
	else if (bit_is_set(survey->listed, id))
		problem = "it has passed already";
	if (problem != NULL)
		node_corrupt(survey, from,
					 psprintf("A link of %s leads to node %u, which %s.",
							  list_name(role), id, problem));
	set_bit(survey->listed, id);
}

static void
check_twins(Survey *survey, NodeId vertex, const DiskNode *original,
			DiskNode *twin)
{
	for (NodeId from = vertex, id = original->twin; id != NO_NODE;
		 from = id, id = twin->next)
	{
		follow(survey, from, id, NODE_TWIN, twin);
		if (node_is_deleted(twin))
			continue;
		if (twin->neighbors[0] != vertex)
			node_corrupt(survey, id,
						 psprintf("Twin %u names vertex %u, but is on the "
								  "chain of vertex %u.",
								  id, twin->neighbors[0], vertex));
		if (!node_same_vector(twin, original, &survey->store->layout))
			node_corrupt(survey, id,
						 psprintf("Twin %u has another vector than vertex %u.",
								  id, vertex));
	}
}

/* Scans pass over a deleted vertex, so its twins do not count as reached. */
static void
check_list(Survey *survey, NodeId head, NodeRole role)
{
	DiskNode *node = store_new_node(survey->store);
	DiskNode *twin = store_new_node(survey->store);

	for (NodeId from = NO_NODE, id = head; id != NO_NODE;
		 from = id, id = node->next)
	{
		follow(survey, from, id, role, node);
		if (node_is_linkable(node))
			check_twins(survey, id, node, twin);
	}
}

static void
check_backlog(Survey *survey)
{
	const Store *store = survey->store;
	DiskNode *node = store_new_node(store);

	/* Nobody reads the page of a short backlog until that grows. */
	if (store->meta.backlog_block != META_BLOCK)
		UnlockReleaseBuffer(store_read_page(store, store->meta.backlog_block,
											PAGE_BACKLOG, BUFFER_LOCK_SHARE));
	for (uint32 i = 0; i < store->backlog.count; i++)
		follow(survey, NO_NODE, store->backlog.ids[i], NODE_PENDING, node);
}

/* After the lists have been walked. */
static void
check_links(Survey *survey, NodeId id, const DiskNode *node)
{
	if (node->role != NODE_FREE && node_is_deleted(node))
		return;
	if (!bit_is_set(survey->listed, id))
		node_corrupt(survey, id,
					 psprintf("Node %u is missing from %s.", id,
							  list_name(node->role)));

	for (int i = 0; node->role == NODE_VERTEX && i < node->degree; i++)
	{
		NodeId other = node->neighbors[i];

		if (other >= survey->store->node_limit ||
			!bit_is_set(survey->used, other))
			node_corrupt(survey, id,
						 psprintf("Node %u has an edge to node %u, which is "
								  "not in use.",
								  id, other));
	}
}

static void
check_row_list(Survey *survey, RowListKind kind)
{
	const Store *store = survey->store;
	const RowList *list = &store->meta.lists[kind];
	bool filling_found = !BlockNumberIsValid(list->first);
	RowPage *page = palloc(PAGE_CAPACITY);

	/* row_list_read() would take a link past the end for the list's end. */
	for (BlockNumber block = list->first; BlockNumberIsValid(block);)
	{
		Buffer buffer =
			store_read_page(store, block, PAGE_ROWS, BUFFER_LOCK_SHARE);
		BlockNumber next = page_trailer(BufferGetPage(buffer))->next;

		memcpy(page, PageGetContents(BufferGetPage(buffer)), PAGE_CAPACITY);
		UnlockReleaseBuffer(buffer);
		CHECK_FOR_INTERRUPTS();

		for (int i = 0; i < page->count; i++)
			row_check_add_listed(survey->rows, &page->rows[i], kind, block);
		survey->listed_rows += page->count;
		filling_found |= block == list->filling;
		block = next;
	}
	if (!filling_found)
		store_corrupt(store->index, META_BLOCK,
					  "A list of rows is filled at a page that is not on it.");
}

/* Nobody may change the index meanwhile.  Its entries are added to "rows". */
void
verify_structure(const Store *store, RowCheck *rows)
{
	const Meta *meta = &store->meta;
	Survey survey = {.store = store,
					 .rows = rows,
					 .codes = palloc(BLCKSZ),
					 .used = palloc0(store->node_limit / 8 + 1),
					 .listed = palloc0(store->node_limit / 8 + 1)};

	check_pages(&survey);
	check_floats(store, &meta->centre);
	check_floats(store, &meta->sample);
	if (meta->trained)
		check_model(store, &meta->model, meta->generation);
	if (meta->upkeep.unrecoded > 0 && meta->old_model.size > 0)
		check_model(store, &meta->old_model, meta->generation - 1);

	check_list(&survey, meta->spine, NODE_VERTEX);
	check_list(&survey, meta->free_nodes, NODE_FREE);
	check_backlog(&survey);
	for (uint32 page = 0; page < store->data_pages; page++)
		visit_nodes(&survey, page, check_links);
	for (int kind = 0; kind < ROW_LISTS; kind++)
		check_row_list(&survey, kind);

	if (meta->rows < survey.node_rows ||
		meta->listed_rows < survey.listed_rows)
		store_corrupt(store->index, META_BLOCK,
					  "The metapage counts fewer rows than the index holds.");
	pfree(survey.used);
	pfree(survey.listed);
}
