/*
 * links.c
 *	  Adding nodes and changing their edges on a live index.
 *
 * A node leaves the free list, gets its code and joins a list in one WAL
 * record, so it is reachable from the moment that it exists.  Callers share
 * LOCK_WRITERS.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "graph/neighbors.h"
#include "storage/change.h"
#include "storage/links.h"

/* Starts a change that holds the metapage, with a node on the free list. */
static Change
begin_with_free_node(Store *store)
{
	for (;;)
	{
		Change change = change_begin(store);
		uint32 data_page;

		if (change_meta(&change)->free_nodes != NO_NODE)
			return change;
		change_new_page(&change, PAGE_NODES, &data_page);
		change_commit(&change);
	}
}

static void
write_code(Change *change, NodeId id, const uint8 *code)
{
	const Layout *layout = &change->store->layout;
	Meta *meta = change->meta;
	uint32 group = id / layout->group_nodes;
	Page page =
		change_page(change, layout_code_block(layout, group), PAGE_CODES);

	memcpy(page_code(page, layout, id), code, layout->code_size);
	meta->code_changes++;
	if (meta->code_log_end == 0 ||
		meta->code_log[(meta->code_log_end - 1) % CODE_LOG_SIZE] != group)
		meta->code_log[meta->code_log_end++ % CODE_LOG_SIZE] = group;
}

/* Copies "node" into a free slot, and puts that at the front of *list. */
static NodeId
place_node(Change *change, const DiskNode *node, const uint8 *code,
		   NodeId *list)
{
	Store *store = change->store;
	NodeId id = change->meta->free_nodes;
	DiskNode *slot = change_node(change, id);

	if (slot->role != NODE_FREE)
		store_corrupt(store->index, layout_node_block(&store->layout, id),
					  "The free list leads to a node in use.");
	change->meta->free_nodes = slot->next;
	memcpy(slot, node, store->layout.node_size);
	slot->next = *list;
	node_seal(slot, &store->layout, id);
	*list = id;
	meta_note_node(change->meta, id, slot);

	if (code != NULL)
		write_code(change, id, code);
	change->meta->rows++;
	change->meta->added_rows++;
	return id;
}

/*
 * A link to a deleted node must stay where it is.  VACUUM may be past the new
 * node already, and would then free a node that a list still leads to.
 */
static bool
link_can_move(Change *change, NodeId target, DiskNode *scratch)
{
	return target == NO_NODE ||
		   (change_peek_node(change, target, scratch) && !scratch->deleted);
}

/*
 * Adds a vertex behind "after" on the spine, or else at its head.  "code" is
 * NULL for an untrained index.
 */
NodeId
links_add_vertex(Store *store, const DiskNode *node, const uint8 *code,
				 NodeId after)
{
	DiskNode *scratch = store_new_node(store);
	Change change = begin_with_free_node(store);
	DiskNode *previous = after == NO_NODE ? NULL : change_node(&change, after);
	NodeId id;

	if (previous != NULL && node_is_linkable(previous) &&
		link_can_move(&change, previous->next, scratch))
	{
		id = place_node(&change, node, code, &previous->next);
		node_seal(previous, &store->layout, after);
	}
	else
		id = place_node(&change, node, code, &change.meta->spine);
	change_commit(&change);
	pfree(scratch);
	return id;
}

/* Do the nodes' rows hold the same vector, to the last bit? */
bool
node_same_vector(const DiskNode *a, const DiskNode *b, const Layout *layout)
{
	return a->hash == b->hash && a->scale == b->scale &&
		   a->error == b->error && a->norm == b->norm &&
		   memcmp(node_vector(a, layout), node_vector(b, layout),
				  layout->node_size - layout->vector_offset) == 0;
}

/*
 * Attaches the row of "node" to a vertex with the same vector: as its own row
 * if it has lost that, else as a twin.  Fails if VACUUM is in the way.
 */
bool
links_add_twin(Store *store, const DiskNode *node, const uint8 *code,
			   NodeId vertex)
{
	DiskNode *twin = store_new_node(store);
	Change change = begin_with_free_node(store);
	DiskNode *original = change_node(&change, vertex);
	bool hollow = !ItemPointerIsValid(&original->row);

	if (!node_is_linkable(original) ||
		!(hollow || link_can_move(&change, original->twin, twin)))
	{
		change_abandon(&change);
		pfree(twin);
		return false;
	}

	if (hollow)
	{
		original->row = node->row;
		change.meta->rows++;
		change.meta->added_rows++;
	}
	else
	{
		memcpy(twin, node, store->layout.node_size);
		twin->role = NODE_TWIN;
		twin->degree = 1;
		twin->neighbors[0] = vertex;
		place_node(&change, twin, code, &original->twin);
	}
	node_seal(original, &store->layout, vertex);
	change_commit(&change);
	pfree(twin);
	return true;
}

/* Edges that the node has already, or has no room for, are not added. */
void
node_edit_edges(DiskNode *node, int max_neighbors, const EdgeEdit *edit)
{
	int plain = node->degree - node->stitched;
	int degree = 0;

	for (int i = 0; i < node->degree; i++)
	{
		if (!ids_contain(edit->remove, edit->nremove, node->neighbors[i]))
			node->neighbors[degree++] = node->neighbors[i];
		else if (i >= plain)
			node->stitched--;
	}

	for (int i = 0; i < edit->nadd && degree < max_neighbors; i++)
	{
		int place = degree - node->stitched;

		if (ids_contain(node->neighbors, degree, edit->add[i]))
			continue;
		memmove(node->neighbors + place + 1, node->neighbors + place,
				(degree - place) * sizeof(NodeId));
		node->neighbors[place] = edit->add[i];
		degree++;
	}
	node->degree = degree;
}

/* Changes a vertex's edges, unless it has been deleted meanwhile. */
void
links_edit(Store *store, NodeId id, const EdgeEdit *edit)
{
	Change change = change_begin(store);
	DiskNode *node = change_node(&change, id);

	if (!node_is_linkable(node))
	{
		change_abandon(&change);
		return;
	}
	node_edit_edges(node, store->meta.shape.max_neighbors, edit);
	node_seal(node, &store->layout, id);
	change_commit(&change);
}

/* Likewise, for one of a query's answers. */
void
links_stitch(Store *store, const Stitch *stitch, int place)
{
	NodeId id = stitch->answers[place];
	Change change;
	DiskNode *node;

	CHECK_FOR_INTERRUPTS();
	change = change_begin(store);
	node = change_node(&change, id);
	if (!node_is_linkable(node) ||
		!stitch_apply(stitch, place, node_edges(node),
					  store->meta.shape.max_neighbors))
	{
		change_abandon(&change);
		return;
	}
	node_seal(node, &store->layout, id);
	change_commit(&change);
}
