/*
 * links.c
 *	  Adding nodes and changing their edges on a live index.
 *
 * A node leaves the free list, gets its code and joins the backlog in one WAL
 * record, and moves from there to a list in another, so it is reachable from
 * the moment that it exists.  Callers share LOCK_WRITERS.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "graph/neighbors.h"
#include "storage/change.h"
#include "storage/links.h"
#include "storage/outliers.h"
#include "storage/page_check.h"

/*
 * Starts a change that holds the metapage, with a node on the free list.  The
 * pages that an insert lacks are added by records of their own.
 */
static Change
begin_with_free_node(Store *store)
{
	for (;;)
	{
		Change change = change_begin(store);
		uint32 data_page;

		if (change_meta(&change)->free_nodes == NO_NODE)
			change_new_page(&change, PAGE_NODES, &data_page);
		else if (change.meta->backlog_count == BACKLOG_TAIL &&
				 change.meta->backlog_block == META_BLOCK)
			change_backlog(&change);
		else
			return change;
		change_commit(&change);
	}
}

/*
 * Stores a row's node, unlinked; false if the backlog is full.  "code" is NULL
 * for an index without codes, and "misfit" counts towards the next training.
 * "excess" is outlier_excess(), here and below.
 */
bool
links_add_pending(Store *store, const DiskNode *node, const uint8 *code,
				  bool misfit, float excess)
{
	const Layout *layout = &store->layout;
	Change change = begin_with_free_node(store);
	Meta *meta = change.meta;
	NodeId id = meta->free_nodes;
	DiskNode *slot;

	if (meta->backlog_count == MAX_BACKLOG)
	{
		change_abandon(&change);
		return false;
	}
	slot = change_node(&change, id);
	if (slot->role != NODE_FREE)
		store_corrupt(store->index, layout_node_block(layout, id),
					  "The free list leads to a node in use.");
	meta->free_nodes = slot->next;
	memcpy(slot, node, layout->node_size);
	slot->role = NODE_PENDING;
	node_seal(slot, layout, id);

	if (code != NULL)
	{
		Page codes = change_codes(&change, id);

		memcpy(page_code(codes, layout, id), code, layout->code_size);
		if (layout->has_rows)
			*page_row(codes, layout, id) = node->row;
	}
	change_add_pending(&change, id);
	meta->rows++;
	meta->added_rows++;
	meta->upkeep.misfits += misfit;
	meta->outliers.arrivals += excess >= CLEAR_EXCESS;
	change_commit(&change);
	return true;
}

/* Takes a deleted node off the backlog, ahead of the VACUUM that frees it. */
void
links_drop_pending(Store *store, NodeId id)
{
	Change change = change_begin(store);
	const DiskNode *node;

	change_meta(&change);
	node = change_node(&change, id);
	if (node->role != NODE_PENDING && change_remove_pending(&change, id))
		store_corrupt(store->index, change.meta->backlog_block,
					  "The backlog lists a node that is not pending.");
	if (node_is_deleted(node))
		change_remove_pending(&change, id);
	change_commit(&change);
}

/* Starts to link a node; NULL if it is no longer pending, or is deleted. */
static DiskNode *
begin_linking(Store *store, NodeId id, Change *change)
{
	DiskNode *node;

	*change = change_begin(store);
	change_meta(change);
	node = change_node(change, id);
	if (node->role == NODE_PENDING && !node_is_deleted(node))
		return node;
	change_abandon(change);
	return NULL;
}

/* Moves a node from the backlog to the front of *list. */
static void
join_list(Change *change, NodeId id, DiskNode *node, NodeId *list)
{
	node->next = *list;
	*list = id;
	node_seal(node, &change->store->layout, id);
	change_remove_pending(change, id);
	meta_note_node(change->meta, id, node);
}

/*
 * A link to a deleted node must stay where it is.  VACUUM may be past the new
 * node already, and would then free a node that a list still leads to.
 */
static bool
link_can_move(Change *change, NodeId target, DiskNode *scratch)
{
	return target == NO_NODE || (change_peek_node(change, target, scratch) &&
								 !node_is_deleted(scratch));
}

/*
 * Gives a pending node the edges of "linked", and a place on the spine behind
 * the first of those or else at its head.  Fails if VACUUM was first.
 */
bool
links_make_vertex(Store *store, NodeId id, const DiskNode *linked,
				  float excess)
{
	NodeId after = linked->degree > 0 ? linked->neighbors[0] : NO_NODE;
	PGAlignedBlock scratch;
	Change change;
	DiskNode *node = begin_linking(store, id, &change);
	DiskNode *previous;

	if (node == NULL)
		return false;
	node->role = NODE_VERTEX;
	node->degree = linked->degree;
	memcpy(node->neighbors, linked->neighbors, node->degree * sizeof(NodeId));

	previous = after == NO_NODE ? NULL : change_node(&change, after);
	if (previous != NULL && node_is_linkable(previous) &&
		link_can_move(&change, previous->next, (DiskNode *) scratch.data))
	{
		join_list(&change, id, node, &previous->next);
		node_seal(previous, &store->layout, after);
	}
	else
		join_list(&change, id, node, &change.meta->spine);
	(void) outliers_add(&change.meta->outliers, id, node, excess);
	change_commit(&change);
	return true;
}

/* Do the nodes' rows hold the same vector, to the last bit? */
bool
node_same_vector(const DiskNode *a, const DiskNode *b, const Layout *layout)
{
	return a->hash == b->hash && a->scale == b->scale &&
		   a->error == b->error && a->norm == b->norm &&
		   ((a->flags ^ b->flags) & NODE_UNCENTRED) == 0 &&
		   memcmp(node_vector(a, layout), node_vector(b, layout),
				  layout->node_size - layout->vector_offset) == 0;
}

/*
 * Hangs a pending node on a vertex with the same vector.  Fails if VACUUM is
 * in the way.
 */
bool
links_make_duplicate(Store *store, NodeId id, NodeId vertex)
{
	PGAlignedBlock scratch;
	Change change;
	DiskNode *node = begin_linking(store, id, &change);
	DiskNode *original;

	if (node == NULL)
		return false;
	original = change_node(&change, vertex);
	if (!node_is_linkable(original) ||
		!link_can_move(&change, original->duplicate,
					   (DiskNode *) scratch.data))
	{
		change_abandon(&change);
		return false;
	}
	node->role = NODE_DUPLICATE;
	node->degree = 1;
	node->neighbors[0] = vertex;
	join_list(&change, id, node, &original->duplicate);
	node_seal(original, &store->layout, vertex);
	change_commit(&change);
	return true;
}

/*
 * Edges that the node has already, or has no room for, are not added.  Every
 * edge that moves costs WAL, so a new one takes the place of one that goes, or
 * else that of the first stitched edge.  Likewise the last stitched edges fill
 * the places that are freed before them.
 */
void
node_edit_edges(DiskNode *node, int max_neighbors, const EdgeEdit *edit)
{
	NodeId *edges = node->neighbors;
	int plain = node->degree - node->stitched;
	NodeId fresh[MAX_DEGREE];
	int nfresh = 0;
	int used = 0;
	int degree = 0;

	for (int i = 0; i < edit->nadd; i++)
		if (!ids_contain(fresh, nfresh, edit->add[i]) &&
			(!ids_contain(edges, node->degree, edit->add[i]) ||
			 ids_contain(edit->remove, edit->nremove, edit->add[i])))
			fresh[nfresh++] = edit->add[i];

	for (int end = plain; degree < end;)
	{
		if (!ids_contain(edit->remove, edit->nremove, edges[degree]))
			degree++;
		else if (used < nfresh)
			edges[degree++] = fresh[used++];
		else
			edges[degree] = edges[--end];
	}

	node->stitched = 0;
	for (int i = plain; i < node->degree; i++)
		if (!ids_contain(edit->remove, edit->nremove, edges[i]))
			edges[plain + node->stitched++] = edges[i];
	for (int i = 0; i < Min(plain - degree, node->stitched); i++)
		edges[degree + i] = edges[plain + node->stitched - 1 - i];
	degree += node->stitched;

	for (; used < nfresh && degree < max_neighbors; degree++)
	{
		edges[degree] = edges[degree - node->stitched];
		edges[degree - node->stitched] = fresh[used++];
	}
	node->degree = degree;
}

static void
release_drafts(const Draft *drafts, int count)
{
	for (int i = 0; i < count; i++)
	{
		UnlockReleaseBuffer(drafts[i].buffer);
		pfree(drafts[i].bytes);
	}
}

/* Like store_read_page() for writing, or InvalidBuffer rather than wait. */
static Buffer
try_node_page(const Store *store, BlockNumber block)
{
	Buffer buffer = ReadBuffer(store->index, block);
	Page page = BufferGetPage(buffer);

	if (!ConditionalLockBuffer(buffer))
		ReleaseBuffer(buffer);
	else if (check_page(page, block) != NULL ||
			 page_trailer(page)->kind != PAGE_NODES)
		UnlockReleaseBuffer(buffer);
	else
		return buffer;
	return InvalidBuffer;
}

/* Drafts the nodes from "first" to "last" of a locked page. */
static Draft
draft_nodes(const Layout *layout, Buffer buffer, NodeId first, NodeId last)
{
	Page page = BufferGetPage(buffer);

	return draft_make(buffer, (char *) page_node(page, layout, first) - page,
					  (Size) (last - first + 1) * layout->node_size);
}

/* The drafted copy of a node, which is checked; NULL unless it is linkable. */
static DiskNode *
drafted_vertex(const Store *store, const Draft *draft, NodeId id)
{
	Page page = BufferGetPage(draft->buffer);
	DiskNode *node = store_checked_node(store, page, id);

	if (!node_is_linkable(node))
		return NULL;
	return (DiskNode *) (draft->bytes +
						 ((char *) node - page - draft->offset));
}

/* Applies the change at "place" to a node; false if that did nothing. */
typedef bool ApplyChange(const void *changes, uint32 place, DiskNode *node,
						 int max_neighbors);

/* Changes to the edges of several vertices. */
typedef struct Batch
{
	ApplyChange *apply;
	const void *changes;
	int count;
	uint64 order[MAX_DEGREE]; /* each one's node, above its place */
} Batch;

/*
 * Drafts the batch's changes from "*next" on that belong to a locked page.
 * If they come to nothing, it releases the page and returns false.
 */
static bool
draft_page(const Store *store, Buffer buffer, const Batch *batch, int *next,
		   Draft *draft)
{
	const Layout *layout = &store->layout;
	const uint64 *order = batch->order;
	bool changed = false;
	int end = *next + 1;

	while (end < batch->count && layout_node_block(layout, order[end] >> 32) ==
									 BufferGetBlockNumber(buffer))
		end++;
	*draft =
		draft_nodes(layout, buffer, order[*next] >> 32, order[end - 1] >> 32);
	for (; *next < end; ++*next)
	{
		NodeId id = order[*next] >> 32;
		DiskNode *node = drafted_vertex(store, draft, id);

		if (node == NULL ||
			!batch->apply(batch->changes, (uint32) order[*next], node,
						  store->meta.shape.max_neighbors))
			continue;
		node_seal(node, layout, id);
		changed = true;
	}
	if (!changed)
		release_drafts(draft, 1);
	return changed;
}

/*
 * Leaves out the vertices that have been deleted.  Pages share a record, which
 * halves their WAL, if they can be locked without waiting.
 */
static void
apply_batch(const Store *store, Batch *batch)
{
	keys_sort(batch->order, batch->count);
	for (int next = 0; next < batch->count;)
	{
		Draft drafts[MAX_GENERIC_XLOG_PAGES];
		int pages = 0;

		CHECK_FOR_INTERRUPTS();
		while (next < batch->count && pages < MAX_GENERIC_XLOG_PAGES)
		{
			BlockNumber block =
				layout_node_block(&store->layout, batch->order[next] >> 32);
			Buffer buffer = pages > 0
								? try_node_page(store, block)
								: store_read_page(store, block, PAGE_NODES,
												  BUFFER_LOCK_EXCLUSIVE);

			/* Unchanged pages must not keep the earlier ones locked. */
			if (buffer == InvalidBuffer ||
				!draft_page(store, buffer, batch, &next, &drafts[pages]))
				break;
			pages++;
		}
		if (pages > 0)
			page_log_apply(store->index, drafts, pages);
		release_drafts(drafts, pages);
	}
}

static bool
apply_edit(const void *edits, uint32 place, DiskNode *node, int max_neighbors)
{
	node_edit_edges(node, max_neighbors, (const EdgeEdit *) edits + place);
	return true;
}

/* Changes the edges of up to MAX_DEGREE vertices that have been read. */
void
links_edit(Store *store, const EdgeEdit *edits, int count)
{
	Batch batch = {apply_edit, edits, count};

	for (int i = 0; i < count; i++)
		batch.order[i] = (uint64) edits[i].id << 32 | i;
	apply_batch(store, &batch);
}

static bool
apply_wanted(const void *wanted, uint32 place, DiskNode *node,
			 int max_neighbors)
{
	return wanted_edges_add((const WantedEdges *) wanted + place,
							node_edges(node), max_neighbors, true);
}

/* Gives up to MAX_DEGREE nodes the edges that queries want. */
void
links_stitch(Store *store, const WantedEdges *wanted, int count)
{
	Batch batch = {apply_wanted, wanted, count};

	for (int i = 0; i < count; i++)
		batch.order[i] = (uint64) wanted[i].id << 32 | i;
	apply_batch(store, &batch);
}
