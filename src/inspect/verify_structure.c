/*
 * verify_structure.c
 *	  Checking an index's pages and the links between its nodes.
 *
 * Whatever a crash can leave is legal: blocks past Meta.nblocks, blob pages
 * that nothing names, counts that are too high, and deleted nodes on or off
 * their lists.  This takes three bits of memory a node.
 *
 * Inserts and maintenance go on meanwhile, but VACUUM does not.  So a node can
 * only move from free to pending to linked, and once linked it stays on its
 * list.  We note each node's state first, then walk the lists, and then
 * require of each only what no such move can explain.  What does not only grow
 * (the backlog, the free list, the quantizers) is read in short pauses of the
 * writers.
 */
#include "postgres.h"

#include <math.h>

#include "access/xact.h"
#include "miscadmin.h"

#include "inspect/verify_structure.h"
#include "quantize/codebook.h"
#include "storage/dead_rows.h"
#include "storage/links.h"
#include "storage/node_scan.h"
#include "storage/page_check.h"

/* Free nodes that are followed in one pause. */
#define FREE_BATCH 256

typedef struct Check
{
	Store *store;
	RowCheck *rows;
	uint32 data_pages; /* at the start; later ones are not required to be
						  anywhere */
	NodeId node_limit; /* likewise */
	uint8 *used;	   /* a bit for each node that was not free at first */
	uint8 *linked;	   /* and for each that was not pending either */
	uint8 *listed;	   /* a bit for each node that a list has led to */
	Size listed_size;
	Page codes;		 /* a copy of the current group's page */
	DiskNode *other; /* room for a second look */
	uint64 node_rows;
	uint64 listed_rows;
} Check;

typedef void (*NodeVisitor)(Check *check, NodeId id, const DiskNode *node);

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

/* Learns of the pages and quantizers that have been added meanwhile. */
static void
catch_up(Check *check)
{
	Size size;

	store_refresh(check->store);
	size = check->store->node_limit / 8 + 1;
	if (size <= check->listed_size)
		return;
	check->listed = repalloc(check->listed, size);
	memset(check->listed + check->listed_size, 0, size - check->listed_size);
	check->listed_size = size;
}

static void
pause_writers(Check *check)
{
	store_lock(check->store->index, LOCK_WRITERS, ExclusiveLock);
	catch_up(check);
}

static void
resume_writers(const Check *check)
{
	store_unlock(check->store->index, LOCK_WRITERS, ExclusiveLock);
}

/* Like store_read_node(), for a node that may be new. */
static bool
read_node(Check *check, NodeId id, DiskNode *node)
{
	if (id >= check->store->node_limit)
		catch_up(check);
	return store_read_node(check->store, id, node);
}

static const char *
list_name(NodeRole role)
{
	static const char *const names[] = {[NODE_FREE] = "the free list",
										[NODE_VERTEX] = "the spine",
										[NODE_DUPLICATE] =
											"a chain of duplicates",
										[NODE_PENDING] = "the backlog"};

	return names[role];
}

/* Blames a node's page, or the metapage for NO_NODE. */
static void
node_corrupt(const Check *check, NodeId id, const char *problem)
{
	const Store *store = check->store;

	store_corrupt(store->index,
				  id == NO_NODE ? META_BLOCK
								: layout_node_block(&store->layout, id),
				  problem);
}

static void
check_block(Check *check, BlockNumber block)
{
	const Store *store = check->store;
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
	if (for_codes)
		memcpy(check->codes, BufferGetPage(buffer), BLCKSZ);
	UnlockReleaseBuffer(buffer);
	if (problem == NULL && for_codes)
	{
		uint32 stamp = page_trailer(check->codes)->stamp;

		if (stamp > store->meta.generation)
			catch_up(check);
		if (store_has_codes(store) &&
			(store->layout.has_rows ? stamp > store->meta.generation
									: stamp != store->meta.generation))
			problem = "The codes are not those of the current quantizer.";
	}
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

static void
check_models(Check *check)
{
	const Meta *meta = &check->store->meta;

	pause_writers(check);
	if (meta->trained)
		check_model(check->store, &meta->model, meta->generation);
	if (meta->upkeep.unrecoded > 0 && meta->old_model.size > 0)
		check_model(check->store, &meta->old_model, meta->generation - 1);
	resume_writers(check);
}

/* Returns NULL, or how a node disagrees with our copy of its code page. */
static const char *
entry_problem(const Check *check, NodeId id, const DiskNode *node)
{
	const Store *store = check->store;
	const Layout *layout = &store->layout;
	const Meta *meta = &store->meta;
	ItemPointer row = page_row(check->codes, layout, id);
	CodeKind kind =
		page_code(check->codes, layout, id)[meta->shape.chunks + CODE_KIND];
	bool outdated = id / layout->group_nodes < meta->upkeep.unrecoded &&
					meta->old_model.size > 0;

	if (ItemPointerIsValid(row) &&
		memcmp(row, &node->row, sizeof(ItemPointerData)) != 0)
		return psprintf("Node %u has another row than its code.", id);
	if (node->role != NODE_FREE && kind >= CODE_EVEN &&
		!(kind == trained_kind(meta->generation)
			  ? meta->trained
			  : outdated && kind < CODE_KINDS))
		return psprintf("The code of node %u has no quantizer.", id);
	return NULL;
}

/* Checks a node's entry in its code page, and returns whether it has a row. */
static bool
check_entry(Check *check, NodeId id, const DiskNode *node)
{
	const Layout *layout = &check->store->layout;
	const char *problem = entry_problem(check, id, node);

	/* The metapage, the code and the node may be of different moments. */
	if (problem != NULL)
	{
		pause_writers(check);
		check_block(check,
					layout_code_block(layout, id / layout->group_nodes));
		if (read_node(check, id, check->other))
			problem = entry_problem(check, id, check->other);
		resume_writers(check);
	}
	if (problem != NULL)
		node_corrupt(check, id, problem);
	return ItemPointerIsValid(page_row(check->codes, layout, id));
}

static void
visit_nodes(Check *check, uint32 data_page, NodeVisitor visit)
{
	const DiskNode *node;
	NodeScan scan;

	node_scan_begin(&scan, check->store, data_page, data_page + 1);
	while ((node = node_scan_next(&scan)) != NULL)
		visit(check, scan.id, node);
}

static void
note_node(Check *check, NodeId id, const DiskNode *node)
{
	bool has_row =
		!check->store->layout.has_rows || check_entry(check, id, node);

	if (node->role == NODE_FREE)
		return;
	set_bit(check->used, id);
	if (node->role != NODE_PENDING)
		set_bit(check->linked, id);
	if (node_is_deleted(node) || !ItemPointerIsValid(&node->row))
		return;

	/*
	 * VACUUM clears the entry first, and a scan may have marked the row dead.
	 * The table says if they were right.
	 */
	if (has_row &&
		(!(node->flags & NODE_DEAD) || TransactionStartedDuringRecovery()))
		row_check_add_node(check->rows, node,
						   layout_node_block(&check->store->layout, id));
	check->node_rows++;
}

static void
check_pages(Check *check)
{
	const Store *store = check->store;
	BlockNumber blocks = store->meta.nblocks;
	uint32 data_page = 0;

	(void) store_check_length(store);
	for (BlockNumber block = 1; block < blocks; block++)
	{
		CHECK_FOR_INTERRUPTS();
		check_block(check, block);
		if (!layout_is_code_block(&store->layout, block))
			visit_nodes(check, data_page++, note_node);
	}
}

/* Takes one step along a list of nodes in "role", into "node". */
static void
follow(Check *check, NodeId from, NodeId id, NodeRole role, DiskNode *node)
{
	const char *problem = NULL;

	CHECK_FOR_INTERRUPTS();
	if (!read_node(check, id, node))
		problem = "does not exist";
	else if (node->role != role)
		problem = "does not belong there";
	else if (bit_is_set(check->listed, id))
		problem = "it has passed already";
	if (problem != NULL)
		node_corrupt(check, from,
					 psprintf("A link of %s leads to node %u, which %s.",
							  list_name(role), id, problem));
	set_bit(check->listed, id);
}

static void
check_duplicates(Check *check, NodeId vertex, const DiskNode *original,
				 DiskNode *duplicate)
{
	for (NodeId from = vertex, id = original->duplicate; id != NO_NODE;
		 from = id, id = duplicate->next)
	{
		follow(check, from, id, NODE_DUPLICATE, duplicate);
		if (node_is_deleted(duplicate))
			continue;
		if (duplicate->neighbors[0] != vertex)
			node_corrupt(
				check, id,
				psprintf("Duplicate %u names vertex %u, but is on the "
						 "chain of vertex %u.",
						 id, duplicate->neighbors[0], vertex));
		if (!node_same_vector(duplicate, original, &check->store->layout))
			node_corrupt(
				check, id,
				psprintf("Duplicate %u has another vector than vertex %u.", id,
						 vertex));
	}
}

/* Scans pass over a deleted vertex, so its duplicates do not count as reached.
 */
static void
check_spine(Check *check)
{
	DiskNode *node = store_new_node(check->store);
	DiskNode *duplicate = store_new_node(check->store);

	catch_up(check);
	for (NodeId from = NO_NODE, id = check->store->meta.spine; id != NO_NODE;
		 from = id, id = node->next)
	{
		follow(check, from, id, NODE_VERTEX, node);
		if (node_is_linkable(node))
			check_duplicates(check, id, node, duplicate);
	}
}

/* Inserts take the head, so if one has taken our place, all before it are
 * gone. */
static void
check_free_list(Check *check)
{
	DiskNode *node = store_new_node(check->store);
	NodeId from = NO_NODE;
	NodeId id;

	do
	{
		pause_writers(check);
		if (from != NO_NODE &&
			!(read_node(check, from, node) && node->role == NODE_FREE))
			from = NO_NODE;
		id = from == NO_NODE ? check->store->meta.free_nodes : node->next;
		for (int i = 0; i < FREE_BATCH && id != NO_NODE; i++)
		{
			follow(check, from, id, NODE_FREE, node);
			from = id;
			id = node->next;
		}
		resume_writers(check);
	} while (id != NO_NODE);
}

static void
check_backlog(Check *check)
{
	const Store *store = check->store;
	DiskNode *node = store_new_node(store);

	pause_writers(check);

	/* Nobody reads the page of a short backlog until that grows. */
	if (store->meta.backlog_block != META_BLOCK)
		UnlockReleaseBuffer(store_read_page(store, store->meta.backlog_block,
											PAGE_BACKLOG, BUFFER_LOCK_SHARE));
	for (uint32 i = 0; i < store->backlog.count; i++)
		follow(check, NO_NODE, store->backlog.ids[i], NODE_PENDING, node);
	resume_writers(check);
}

/* Has a node been in this role since before the lists were walked? */
static bool
has_kept_role(const Check *check, NodeId id, NodeRole role)
{
	return role == NODE_FREE ||
		   bit_is_set(role == NODE_PENDING ? check->used : check->linked, id);
}

static bool
is_in_use(Check *check, NodeId id)
{
	return (id < check->node_limit && bit_is_set(check->used, id)) ||
		   (read_node(check, id, check->other) &&
			check->other->role != NODE_FREE);
}

/* After the lists have been walked. */
static void
check_links(Check *check, NodeId id, const DiskNode *node)
{
	if (node->role != NODE_FREE && node_is_deleted(node))
		return;
	if (!bit_is_set(check->listed, id) && has_kept_role(check, id, node->role))
		node_corrupt(check, id,
					 psprintf("Node %u is missing from %s.", id,
							  list_name(node->role)));

	for (int i = 0; node->role == NODE_VERTEX && i < node->degree; i++)
	{
		NodeId other = node->neighbors[i];

		if (!is_in_use(check, other))
			node_corrupt(check, id,
						 psprintf("Node %u has an edge to node %u, which is "
								  "not in use.",
								  id, other));
	}
}

static void
check_row_list(Check *check, RowListKind kind)
{
	const Store *store = check->store;
	RowList list = store->meta.lists[kind];
	bool filling_found = !BlockNumberIsValid(list.first);
	RowPage *page = palloc(PAGE_CAPACITY);

	/* row_list_read() would take a link past the end for the list's end. */
	for (BlockNumber block = list.first; BlockNumberIsValid(block);)
	{
		BlockNumber next;
		Buffer buffer;

		if (block >= store->meta.nblocks)
			catch_up(check);
		buffer = store_read_page(store, block, PAGE_ROWS, BUFFER_LOCK_SHARE);
		next = page_trailer(BufferGetPage(buffer))->next;
		memcpy(page, PageGetContents(BufferGetPage(buffer)), PAGE_CAPACITY);
		UnlockReleaseBuffer(buffer);
		CHECK_FOR_INTERRUPTS();

		for (int i = 0; i < page->count; i++)
			row_check_add_listed(check->rows, &page->rows[i], kind, block);
		check->listed_rows += page->count;
		filling_found |= block == list.filling;
		block = next;
	}
	if (!filling_found)
		store_corrupt(store->index, META_BLOCK,
					  "A list of rows is filled at a page that is not on it.");
}

/* Keep VACUUM out meanwhile.  The index's entries are added to "rows". */
void
verify_structure(Store *store, RowCheck *rows)
{
	const Meta *meta = &store->meta;
	Size bitmap_size = store->node_limit / 8 + 1;
	Check check = {.store = store,
				   .rows = rows,
				   .data_pages = store->data_pages,
				   .node_limit = store->node_limit,
				   .used = palloc0(bitmap_size),
				   .linked = palloc0(bitmap_size),
				   .listed = palloc0(bitmap_size),
				   .listed_size = bitmap_size,
				   .codes = palloc(BLCKSZ),
				   .other = store_new_node(store)};

	check_pages(&check);
	check_floats(store, &meta->centre);
	check_floats(store, &meta->sample);
	check_floats(store, &meta->drawn);
	check_models(&check);

	/* Against the way that nodes move, so that none is met twice. */
	check_spine(&check);
	check_backlog(&check);
	check_free_list(&check);
	for (uint32 page = 0; page < check.data_pages; page++)
		visit_nodes(&check, page, check_links);
	for (int kind = 0; kind < ROW_LISTS; kind++)
		check_row_list(&check, kind);

	catch_up(&check);
	if (meta->rows < check.node_rows || meta->listed_rows < check.listed_rows)
		store_corrupt(store->index, META_BLOCK,
					  "The metapage counts fewer rows than the index holds.");
	pfree(check.used);
	pfree(check.linked);
	pfree(check.listed);
}
