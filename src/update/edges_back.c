/*
 * edges_back.c
 *	  Giving a vertex's neighbours edges to it.
 *
 * Pruning a full neighbour again means reading all of its own neighbours.  But
 * those that matter lie near the newcomer, whose search has read them already.
 * They mostly show that the edge is needless, or which one it can replace.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "graph/neighbors.h"
#include "graph/node_map.h"
#include "update/edges_back.h"

/* Shares of max_neighbors: the most edges back, and those never left out. */
#define MOST_EDGES 0.45
#define SURE_EDGES 0.3

/* Beyond the most, since a sparse graph can spare fewer. */
#define EXTRA_EDGES 2

/* The room that pruning leaves, to make it rare; less where few are plain. */
#define SPARE_EDGES 0.11

typedef struct Newcomer
{
	Store *store;
	Reader *reader;
	const VertexCopies *copies; /* of which it is member 0 */
	NodeMap members;			/* the other members' numbers */
	VertexCopies *scratch;
	bool thorough;
} Newcomer;

/* What a neighbour's edges to other members say about one to the newcomer. */
typedef struct Shading
{
	bool shaded;	/* a shorter one leads towards the newcomer */
	bool occluded;	/* even so that RobustPrune would drop the new one */
	NodeId replace; /* the one that the new one shades most, or NO_NODE */
} Shading;

static int
share_of_edges(const Newcomer *new, double share)
{
	return (int) (new->store->meta.shape.max_neighbors *share);
}

/* A node's number among the copies, or 0 if it is not one of the others. */
static NodeId
member_of(const Newcomer *new, NodeId id)
{
	const NodeValue *member = node_map_find(&new->members, id);

	return member ? member->whole : 0;
}

static Shading
find_shading(const Newcomer *new, NodeId member)
{
	const VertexCopies *copies = new->copies;
	const DiskNode *node = copies_node(copies, (int) member);
	Ruler ruler = copies_ruler(copies);
	float direct = copies->distances[member];
	Shading shading = {.replace = NO_NODE};
	NodeId known[MAX_DEGREE];
	float lengths[MAX_DEGREE];
	float least_share = 1;
	int count = 0;

	for (int i = 0; i < node->degree - node->stitched; i++)
	{
		known[count] = member_of(new, node->neighbors[i]);
		count += known[count] != 0;
	}
	ruler.measure(ruler.space, member, known, count, lengths);
	for (int i = 0; i < count; i++)
	{
		float rest = copies->distances[known[i]];

		if (lengths[i] < direct)
		{
			shading.shaded |= rest < direct;
			shading.occluded |= new->store->meta.shape.alpha *rest < direct;
		}
		else if (rest < least_share * lengths[i])
		{
			least_share = rest / lengths[i];
			shading.replace = copies->ids[known[i]];
		}
	}
	return shading;
}

static void
prune_again(const Newcomer *new, const DiskNode *node, EdgeEdit *edit)
{
	VertexCopies *scratch = new->scratch;
	int plain = node->degree - node->stitched;
	int spare = Min(share_of_edges(new, SPARE_EDGES), plain / 2);

	scratch->count = 0;
	copies_add(scratch, edit->id, node);
	copies_add(scratch, new->copies->ids[0], copies_node(new->copies, 0));
	copies_read_many(scratch, new->reader, node->neighbors, plain);
	copies_choose_again(scratch, plain - spare, edit);
}

/* Returns whether the member is to get an edge. */
static bool
plan_edge(const Newcomer *new, NodeId member, bool sure, EdgeEdit *edit)
{
	const DiskNode *node = copies_node(new->copies, (int) member);
	bool full = node->degree == new->store->meta.shape.max_neighbors;
	Shading shading = {.replace = NO_NODE};

	edit->id = new->copies->ids[member];
	edit->nremove = 0;
	edit->nadd = 1;
	edit->add[0] = new->copies->ids[0];
	if (ids_contain(node->neighbors, node->degree, edit->add[0]))
		return false;
	if (!new->thorough && (full || !sure))
		shading = find_shading(new, member);
	if (shading.occluded && !sure)
		return false;
	if (!full)
		return true;

	if (shading.replace != NO_NODE)
		edit->remove[edit->nremove++] = shading.replace;
	else if (shading.shaded && !sure)
		return false;
	else
		prune_again(new, node, edit);
	return true;
}

/*
 * "edges" are those that copies_prune() has just chosen for member 0, in
 * its order.  If "thorough", all get an edge, and full ones are pruned.
 */
void
edges_back_add(Store *store, Reader *reader, const VertexCopies *copies,
			   const NodeId *edges, int count, bool thorough)
{
	int room = Min(4 * copies->count, MAX_MAPPED_NODES);
	Newcomer new = {.store = store,
					.reader = reader,
					.copies = copies,
					.thorough = thorough,
					.members = node_map_make(
						palloc(NODE_MAP_WORDS(room) * sizeof(uint32)), room),
					.scratch = copies_create(store, copies->centre)};
	int most =
		thorough ? count : share_of_edges(&new, MOST_EDGES) + EXTRA_EDGES;
	int sure = share_of_edges(&new, SURE_EDGES);
	EdgeEdit *edits = palloc(most * sizeof(EdgeEdit));
	int made = 0;

	for (int member = 1; member < Min(copies->count, room); member++)
		node_map_enter(&new.members, copies->ids[member])->whole = member;
	for (int i = 0; i < count && made < most; i++)
	{
		NodeId member = member_of(&new, edges[i]);

		CHECK_FOR_INTERRUPTS();
		made +=
			member != 0 && plan_edge(&new, member, made < sure, &edits[made]);
	}
	links_edit(store, edits, made);
}
