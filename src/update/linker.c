/*
 * linker.c
 *	  Linking a vertex into the stored graph.
 *
 * Edges are chosen from private copies with no lock held, and each change is
 * then made to one page.  An edge lost to a race costs a little recall and
 * never a row, since the spine reaches every vertex.
 */
#include "postgres.h"

#include <math.h>

#include "utils/memutils.h"

#include "graph/neighbors.h"
#include "search/search.h"
#include "storage/outliers.h"
#include "update/edges_back.h"
#include "update/linker.h"

/* A search passes through this many deleted nodes for each that it wants. */
#define DELETED_SHARE 2

/* A new row is linked with 3/4 of build_list_size, down to this. */
#define SHORT_LIST 64

static int
list_size(const Shape *shape)
{
	uint32 full = shape->build_list_size;

	return (int) Max(full * 3 / 4, Min(full, SHORT_LIST));
}

/* A node's distance from the quantizer's centre, or 0 if there is none. */
float
node_radius(const Codes *codes, const DiskNode *node)
{
	const Quantizer *quantizer = codes->book.quantizers[codes->book.newest];
	const Store *store = codes->store;

	if (quantizer == NULL)
		return 0;
	return sqrtf(frame_l2(&store->frame, &store->layout,
						  quantizer_centre(quantizer), node));
}

/* See outlier_excess(). */
float
node_excess(const Codes *codes, const DiskNode *node)
{
	return outlier_excess(&codes->store->meta.outliers,
						  node_radius(codes, node), node->norm);
}

/* Searches for the neighbours of member 0. */
static Search *
search_near(const Codes *codes, const VertexCopies *copies)
{
	const Store *store = codes->store;
	float *query = palloc(store->meta.shape.width * sizeof(float));
	Search *search;

	frame_widen(&store->frame, &store->layout, copies_node(copies, 0), query);
	if (metric_ops(store->meta.shape.metric)->inner_product)
		frame_direction(&store->frame, query, query);
	search = search_begin_graph(codes, query);
	search->tolerance = DELETED_SHARE * store->meta.shape.build_list_size;
	return search;
}

/*
 * Copies the best candidates that a search has left, which uses it up.  They
 * give the longer edges of a longer search, without scoring their neighbours.
 */
static void
copy_runners_up(Search *search, int count, VertexCopies *copies)
{
	while (count-- > 0)
		if (search_take_runner_up(search) && search->id != copies->ids[0])
			copies_add(copies, search->id, search->node);
}

/* Makes a pending node a vertex or a duplicate.  The caller has claimed it. */
static void
link_pending(Store *store, NodeId id)
{
	const Shape shape = store->meta.shape;
	Codes codes = codes_open(store, true);
	VertexCopies *copies = copies_create(store, copies_centre(&codes));
	DiskNode *node = store_new_node(store);
	Search *search;

	store_follow(store, id, node);
	if (node->role != NODE_PENDING || node_is_deleted(node))
	{
		links_drop_pending(store, id);
		return;
	}
	copies_add(copies, id, node);
	search = search_near(&codes, copies);
	while (search_next(search, list_size(&shape)))
	{
		if (node_same_vector(node, search->node, &store->layout) &&
			links_make_duplicate(store, id, search->id))
			return;
		copies_add(copies, search->id, search->node);
	}
	copy_runners_up(search, list_size(&shape), copies);

	node->degree = copies_prune(copies, shape.max_neighbors, node->neighbors);
	if (links_make_vertex(store, id, node, node_excess(&codes, node)))
		edges_back_add(store, &search->reader, copies, node->neighbors,
					   node->degree, false);
}

/* Claims a pending node that nobody else is linking, or returns NO_NODE. */
static NodeId
claim_pending(Store *store)
{
	store_refresh(store);
	for (uint32 i = 0; i < store->backlog.count; i++)
		if (store_claim_node(store->index, store->backlog.ids[i]))
			return store->backlog.ids[i];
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
	VertexCopies *copies = copies_create(store, copies_centre(&codes));
	EdgeEdit edit = {.id = id};
	Search *search;

	if (!copies_read(copies, id))
		return;
	search = search_near(&codes, copies);
	while (search_next(search, shape.build_list_size))
		if (search->id != id)
			copies_add(copies, search->id, search->node);
	copy_runners_up(search, list_size(&shape), copies);

	edit.nadd = copies_prune(copies, shape.max_neighbors, edit.add);
	links_edit(store, &edit, 1);
	edges_back_add(store, &search->reader, copies, edit.add, edit.nadd, true);
}
