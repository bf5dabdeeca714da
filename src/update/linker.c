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

#include "graph/neighbors.h"
#include "search/search.h"
#include "update/linker.h"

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

/* Searches for the row that a placed vector belongs to. */
static Search *
search_near(const Codes *codes, const float *placed)
{
	const Frame *frame = &codes->store->frame;
	int width = frame->shape.width;
	float *query;

	if (frame->shape.metric != METRIC_INNER_PRODUCT)
		return search_begin(codes, placed);

	query = palloc(width * sizeof(float));
	frame_direction(frame, placed, query);
	return search_begin(codes, query);
}

/* The caller shares LOCK_WRITERS, and the index has a centre. */
void
linker_insert(Store *store, const float *vector, ItemPointer row)
{
	const Shape shape = store->meta.shape;
	Codes codes = codes_open(store, true);
	VertexCopies *copies = copies_create(store);
	DiskNode *node = store_new_node(store);
	float *placed = palloc(shape.width * sizeof(float));
	uint8 *code = NULL;
	NodeId members[MAX_DEGREE];
	Search *search;
	NodeId id;

	frame_fill_node(&store->frame, &store->layout, vector, node, placed);
	node->row = *row;
	if (codes.quantizer != NULL)
	{
		code = palloc(store->layout.code_size);
		quantizer_encode(codes.quantizer, placed,
						 palloc(quantizer_space(codes.quantizer)), code);
	}

	copies_add(copies, NO_NODE, node);
	search = search_near(&codes, placed);

	/* A longer list makes up for the second pass that a build would run. */
	while (search_next(search, shape.build_list_size * 3 / 2))
	{
		if (node_same_vector(node, search->node, &store->layout) &&
			links_add_twin(store, node, code, search->id))
			return;
		copies_add(copies, search->id, search->node);
	}

	node->degree = copies_prune(copies, shape.max_neighbors, members);
	for (int i = 0; i < node->degree; i++)
		node->neighbors[i] = copies->ids[members[i]];
	id = links_add_vertex(store, node, code,
						  node->degree > 0 ? node->neighbors[0] : NO_NODE);
	link_all_back(store, copies, members, node->degree, id);
}

/* Finds new edges for a vertex that VACUUM has left with too few. */
void
linker_relink(Store *store, NodeId id)
{
	const Shape shape = store->meta.shape;
	Codes codes = codes_open(store, false);
	VertexCopies *copies = copies_create(store);
	float *placed = palloc(shape.width * sizeof(float));
	NodeId members[MAX_DEGREE];
	EdgeEdit edit = {0};
	const DiskNode *node;
	Search *search;

	if (!copies_read(copies, id))
		return;
	node = copies_node(copies, 0);
	kernels.widen[shape.element](node_vector(node, &store->layout),
								 node->scale, placed, shape.width);

	search = search_near(&codes, placed);
	while (search_next(search, shape.build_list_size))
		if (search->id != id)
			copies_add(copies, search->id, search->node);

	edit.nadd = copies_prune(copies, shape.max_neighbors, members);
	for (int i = 0; i < edit.nadd; i++)
		edit.add[i] = copies->ids[members[i]];
	links_edit(store, id, &edit);
	link_all_back(store, copies, members, edit.nadd, id);
}
