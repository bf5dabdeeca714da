/*
 * repair.c
 *	  Leading the graph and its lists around deleted nodes.
 *
 * A vertex replaces a lost edge from among the deleted node's own neighbours.
 * Pruning all of those, as FreshDiskANN does, costs more than a rebuild, so
 * only a few are read: each deleted node's nearest, which keeps the edge's
 * direction, and those that several deleted nodes share, which lie close by.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "utils/memutils.h"

#include "compat.h"
#include "graph/neighbors.h"
#include "graph/node_map.h"
#include "storage/change.h"
#include "update/repair.h"
#include "update/vertex_copies.h"

/* The most candidates for one vertex's new edges. */
#define MAX_CANDIDATES 2048

/* A deleted node's first choice outweighs this many ordinary votes. */
#define FIRST_CHOICE_VOTES 200
#define MAX_VOTES 255

/* What is to change in one node. */
typedef struct Mend
{
	NodeId old_next;
	NodeId next;
	NodeId old_duplicate;
	NodeId duplicate;
	EdgeEdit edit;
} Mend;

typedef struct Repair
{
	Store *store;
	const Suspects *suspects;
	Starved *starved;
	VertexCopies *copies;
	DiskNode *scratch;
	NodeMap votes; /* negative for a node that is no candidate */
	Mend *mends;   /* for one page */
} Repair;

/* Leaves the node in repair->scratch if it is deleted. */
static bool
is_deleted(Repair *repair, NodeId id)
{
	return id != NO_NODE && suspects_contain(repair->suspects, id) &&
		   store_read_node(repair->store, id, repair->scratch) &&
		   node_is_deleted(repair->scratch);
}

/* The first node of a list that stays.  Deleted nodes' links never change. */
static NodeId
skip_deleted(Repair *repair, NodeId id)
{
	Store *store = repair->store;

	for (uint32 steps = 0; is_deleted(repair, id); steps++)
	{
		if (steps > store->node_limit)
			store_corrupt(store->index, layout_node_block(&store->layout, id),
						  "A list of nodes runs in a circle.");
		id = repair->scratch->next;
		compat_vacuum_delay_point();
	}
	return id;
}

/* Returns whether the node is a candidate. */
static bool
vote(Repair *repair, NodeId id, int votes)
{
	NodeValue *total = node_map_enter(&repair->votes, id);

	if (total == NULL || total->whole < 0)
		return false;
	total->whole = Min(total->whole + votes, MAX_VOTES);
	return true;
}

/* The vertex itself and its neighbours are no candidates. */
static void
start_votes(Repair *repair, NodeId id, const DiskNode *node)
{
	node_map_clear(&repair->votes);
	(void) vote(repair, id, -1);
	for (int i = 0; i < node->degree; i++)
		(void) vote(repair, node->neighbors[i], -1);
}

static void
cast_votes(Repair *repair, const DiskNode *deleted)
{
	int votes = FIRST_CHOICE_VOTES;

	for (int i = 0; i < deleted->degree; i++)
	{
		NodeId id = deleted->neighbors[i];

		/* While the suspects wrap around, a first choice may be any node. */
		if ((!suspects_contain(repair->suspects, id) ||
			 repair->suspects->mask < repair->store->node_limit - 1) &&
			vote(repair, id, votes))
			votes = 1;
	}
}

/* Reads the "wanted" nodes with the most votes into the copies. */
static void
read_most_voted(Repair *repair, int wanted)
{
	const NodeMap *votes = &repair->votes;
	int counts[MAX_VOTES + 1] = {0};
	int threshold = MAX_VOTES;

	for (int i = 0; i < votes->count; i++)
		counts[Max(votes->values[i].whole, 0)]++;
	for (; threshold > 1 && counts[threshold] < wanted; threshold--)
		wanted -= counts[threshold];
	for (int i = 0; i < votes->count; i++)
		if (votes->values[i].whole > threshold ||
			(votes->values[i].whole == threshold && wanted-- > 0))
			(void) copies_read(repair->copies, votes->ids[i]);
}

static void
mend_edges(Repair *repair, NodeId id, const DiskNode *node, EdgeEdit *edit)
{
	int limit = repair->store->meta.shape.max_neighbors;
	int plain = node->degree - node->stitched;
	Starved *starved = repair->starved;
	VertexCopies *copies = repair->copies;
	int lost = 0;

	for (int i = 0; i < node->degree; i++)
	{
		if (!is_deleted(repair, node->neighbors[i]))
			continue;
		edit->remove[edit->nremove++] = node->neighbors[i];
		if (i >= plain)
			continue;
		if (lost++ == 0)
			start_votes(repair, id, node);
		cast_votes(repair, repair->scratch);
	}
	if (lost == 0)
		return;

	copies->count = 0;
	copies_add(copies, id, node);
	read_most_voted(repair, 2 * lost + 6);

	/* After a small loss the other edges are not worth reading. */
	if (lost <= plain / 8)
	{
		edit->nadd = copies_prune(copies, lost, edit->add);
		return;
	}

	limit -= node->stitched - (edit->nremove - lost);
	for (int i = 0; i < plain; i++)
		if (!ids_contain(edit->remove, edit->nremove, node->neighbors[i]))
			(void) copies_read(copies, node->neighbors[i]);
	copies_choose_again(copies, Min(plain, limit), edit);

	/* The few nodes that are left within two hops are not the nearest. */
	if (lost > plain * 3 / 4 && starved->count < starved->capacity)
		starved->ids[starved->count++] = id;
}

/* Returns whether the node needs mending. */
static bool
plan_mend(Repair *repair, NodeId id, const DiskNode *node, Mend *mend)
{
	if (node->role == NODE_FREE || node_is_deleted(node))
		return false;
	mend->edit.id = id;
	mend->old_next = node->next;
	mend->next = skip_deleted(repair, node->next);
	mend->old_duplicate = node->duplicate;
	mend->duplicate = skip_deleted(repair, node->duplicate);
	mend->edit.nadd = mend->edit.nremove = 0;
	if (node->role == NODE_VERTEX)
		mend_edges(repair, id, node, &mend->edit);
	return mend->next != node->next || mend->duplicate != node->duplicate ||
		   mend->edit.nremove > 0;
}

/* Inserts never move a link to a deleted node, so ours are still there. */
static void
repair_page(Repair *repair, uint32 data_page)
{
	Store *store = repair->store;
	const Layout *layout = &store->layout;
	NodeId first = data_page * layout->page_nodes;
	PGAlignedBlock copy;
	Change change;
	int count = 0;

	if (!store_copy_nodes(store, data_page, copy.data))
		return;

	/* Pruning would drop the edges to nodes that the store does not know. */
	store_refresh(store);
	for (NodeId id = first; id < first + layout->page_nodes; id++)
	{
		compat_vacuum_delay_point();
		count += plan_mend(repair, id, page_node(copy.data, layout, id),
						   &repair->mends[count]);
	}
	if (count == 0)
		return;

	change = change_begin(store);
	for (const Mend *mend = repair->mends; count-- > 0; mend++)
	{
		DiskNode *node = change_node(&change, mend->edit.id);

		if (node->next == mend->old_next)
			node->next = mend->next;
		if (node->duplicate == mend->old_duplicate)
			node->duplicate = mend->duplicate;
		node_edit_edges(node, store->meta.shape.max_neighbors, &mend->edit);
		node_seal(node, layout, mend->edit.id);
	}
	change_commit(&change);
}

/* If an insert at the head is first, its node takes over the link. */
static void
repair_spine_head(Repair *repair)
{
	Store *store = repair->store;
	NodeId old_head;
	NodeId head;
	Change change;

	store_refresh(store);
	old_head = store->meta.spine;
	head = skip_deleted(repair, old_head);
	if (head == old_head)
		return;

	change = change_begin(store);
	if (change_meta(&change)->spine == old_head)
		change.meta->spine = head;
	change_commit(&change);
}

/* The codes' own may not outlast a training, which can run beside us. */
static const float *
copy_centre(const Store *store)
{
	Codes codes = codes_open(store, false);
	const float *centre = copies_centre(&codes);
	Size size = store->meta.shape.width * sizeof(float);

	return centre ? memcpy(palloc(size), centre, size) : NULL;
}

/*
 * Removes every link from a node that stays to a deleted one.  All inserts
 * that began before the nodes were deleted must have ended.
 *
 * The head of the spine comes first.  An insert there may take over a link to
 * a deleted node, but only before that, and so on a page that we then visit.
 */
void
repair_graph(Store *store, const Suspects *suspects, Starved *starved)
{
	Repair repair = {store, suspects, starved};

	repair.copies = copies_create(store, copy_centre(store));
	repair.scratch = store_new_node(store);
	repair.votes =
		node_map_make(palloc(NODE_MAP_WORDS(MAX_CANDIDATES) * sizeof(uint32)),
					  MAX_CANDIDATES);
	repair.mends = palloc(store->layout.page_nodes * sizeof(Mend));

	repair_spine_head(&repair);
	for (uint32 page = 0, end = store->data_pages; page < end; page++)
	{
		compat_vacuum_delay_point();
		repair_page(&repair, page);
	}
}
