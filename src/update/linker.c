/*
 * linker.c
 *	  Linking a vertex into the stored graph.
 *
 * Edges are chosen from private copies with no lock held, and each change is
 * then made to one page.  An edge lost to a race costs a little recall and
 * never a row, since the spine reaches every vertex.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "graph/neighbors.h"
#include "search/search.h"
#include "update/linker.h"

/* A search passes through this many deleted nodes for each that it wants. */
#define DELETED_SHARE 2

/*
 * Makes the edit that gives member 0 the best "limit" of the other members as
 * its edges, besides those from the sample.
 */
void
linker_choose_again(VertexCopies *copies, int limit, EdgeEdit *edit)
{
	int degree = copies_prune(copies, limit, edit->add);
	const DiskNode *node = copies_node(copies, 0);

	for (int i = 0; i < degree; i++)
		edit->add[i] = copies->ids[edit->add[i]];
	edit->nadd = degree;
	for (int i = 0; i < node->degree - node->stitched; i++)
		if (!ids_contain(edit->add, degree, node->neighbors[i]) &&
			!ids_contain(edit->remove, edit->nremove, node->neighbors[i]))
			edit->remove[edit->nremove++] = node->neighbors[i];
}

/* A full node is pruned to less than its limit, to make that rare. */
static void
link_back(Store *store, VertexCopies *scratch, const VertexCopies *copies,
		  int member, NodeId id)
{
	const DiskNode *node = copies_node(copies, member);
	int limit = store->meta.shape.max_neighbors;
	EdgeEdit edit;

	CHECK_FOR_INTERRUPTS();
	if (ids_contain(node->neighbors, node->degree, id))
		return;
	edit.nremove = 0;
	edit.nadd = 1;
	edit.add[0] = id;

	if (node->degree == limit)
	{
		int plain = node->degree - node->stitched;

		scratch->count = 0;
		copies_add(scratch, copies->ids[member], node);
		copies_add(scratch, id, copies_node(copies, 0));
		for (int i = 0; i < plain; i++)
			(void) copies_read(scratch, node->neighbors[i]);
		linker_choose_again(scratch, plain - limit / 12, &edit);
	}
	links_edit(store, copies->ids[member], &edit);
}

static void
link_all_back(Store *store, const VertexCopies *copies, const NodeId *members,
			  int count, NodeId id)
{
	VertexCopies *scratch = copies_create(store);

	for (int i = 0; i < count; i++)
		link_back(store, scratch, copies, (int) members[i], id);
}

/* Searches for the neighbours of member 0. */
static Search *
search_near(const Codes *codes, const VertexCopies *copies)
{
	const Store *store = codes->store;
	float *query = palloc(store->meta.shape.width * sizeof(float));
	Search *search;

	frame_widen(&store->frame, &store->layout, copies_node(copies, 0), query);
	if (store->meta.shape.metric == METRIC_INNER_PRODUCT)
		frame_direction(&store->frame, query, query);
	search = search_begin_graph(codes, query);
	search->tolerance = DELETED_SHARE * store->meta.shape.build_list_size;
	return search;
}

/* Makes a pending node a vertex or a twin.  The caller has claimed it. */
static void
link_pending(Store *store, NodeId id)
{
	const Shape shape = store->meta.shape;
	Codes codes = codes_open(store, true);
	VertexCopies *copies = copies_create(store);
	DiskNode *node = store_new_node(store);
	NodeId members[MAX_DEGREE];
	Search *search;

	store_follow(store, id, node);
	if (node->role != NODE_PENDING || node_is_deleted(node))
	{
		links_drop_pending(store, id);
		return;
	}
	copies_add(copies, id, node);
	search = search_near(&codes, copies);

	/* A longer list makes up for the second pass that a build would run. */
	while (search_next(search, shape.build_list_size * 3 / 2))
	{
		if (node_same_vector(node, search->node, &store->layout) &&
			links_make_twin(store, id, search->id))
			return;
		copies_add(copies, search->id, search->node);
	}

	node->degree = copies_prune(copies, shape.max_neighbors, members);
	for (int i = 0; i < node->degree; i++)
		node->neighbors[i] = copies->ids[members[i]];
	if (links_make_vertex(store, id, node))
		link_all_back(store, copies, members, node->degree, id);
}

/* Claims a pending node that nobody else is linking, or returns NO_NODE. */
static NodeId
claim_pending(Store *store)
{
	store_refresh(store);
	for (uint32 i = 0; i < store->meta.backlog_count; i++)
		if (store_claim_node(store->index, store->meta.backlog[i]))
			return store->meta.backlog[i];
	return NO_NODE;
}

/*
 * Links up to "limit" pending nodes, and returns how many.  Any number of
 * backends may do so at once.
 */
int
linker_link_backlog(Store *store, int limit)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann link", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	NodeId id;
	int linked = 0;

	/* Before any claim, so that whoever has one is waiting for nothing. */
	store_lock(store->index, LOCK_WRITERS, ShareLock);
	for (; linked < limit && (id = claim_pending(store)) != NO_NODE; linked++)
	{
		link_pending(store, id);
		store_release_node(store->index, id);
		MemoryContextReset(context);
	}
	store_unlock(store->index, LOCK_WRITERS, ShareLock);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return linked;
}

/* Finds new edges for a vertex that VACUUM has left with too few. */
void
linker_relink(Store *store, NodeId id)
{
	const Shape shape = store->meta.shape;
	Codes codes = codes_open(store, false);
	VertexCopies *copies = copies_create(store);
	NodeId members[MAX_DEGREE];
	EdgeEdit edit = {0};
	Search *search;

	if (!copies_read(copies, id))
		return;
	search = search_near(&codes, copies);
	while (search_next(search, shape.build_list_size))
		if (search->id != id)
			copies_add(copies, search->id, search->node);

	edit.nadd = copies_prune(copies, shape.max_neighbors, members);
	for (int i = 0; i < edit.nadd; i++)
		edit.add[i] = copies->ids[members[i]];
	links_edit(store, id, &edit);
	link_all_back(store, copies, members, edit.nadd, id);
}
