/*
 * vertex_copies.c
 *	  Private copies of stored vertices, for choosing edges among them.
 */
#include "postgres.h"

#include <math.h>

#include "miscadmin.h"

#include "graph/neighbors.h"
#include "graph/panel.h"
#include "graph/vamana.h"
#include "update/vertex_copies.h"

/* Nodes that are prefetched together, so that their TLB misses overlap. */
#define READ_AHEAD 4

/*
 * As in a build, edges among rows on a sphere are chosen by distances that are
 * divided by both ends' distances from the centre, which favours the rows that
 * far queries ask for. This is that centre, if there is one to use.  The
 * frame's will not do, since it may be just the first row.
 */
const float *
copies_centre(const Codes *codes)
{
	const Codebook *book = &codes->book;
	const Quantizer *quantizer = book->quantizers[book->newest];

	if (quantizer == NULL || book->inner_product ||
		book->dims < MIN_SPHERE_DIMS)
		return NULL;
	return quantizer_centre(quantizer);
}

static void *
with_room(void *array, Size size)
{
	return array ? repalloc_huge(array, size) : palloc(size);
}

static void
set_capacity(VertexCopies *copies, Size count)
{
	copies->capacity = (int) count;
	copies->ids = with_room(copies->ids, count * sizeof(NodeId));
	copies->nodes =
		with_room(copies->nodes, count * copies->store->layout.node_size);
	copies->distances = with_room(copies->distances, count * sizeof(float));
	copies->weights = with_room(copies->weights, count * sizeof(float));
	if (copies->byte_width == 0)
		return;
	copies->bytes = with_room(copies->bytes, count * copies->byte_width);
	copies->squares = with_room(copies->squares, count * sizeof(int32));
	copies->products = with_room(copies->products, count * sizeof(int32));
}

VertexCopies *
copies_create(const Store *store, const float *centre)
{
	const Shape *shape = &store->meta.shape;
	VertexCopies *copies = palloc0(sizeof(VertexCopies));

	copies->store = store;
	copies->widened = palloc(shape->width * sizeof(float));
	copies->centre = centre;
	if (shape->element == ELEMENT_COMPACT)
		copies->byte_width = TYPEALIGN(COMPACT_BLOCK, shape->width);
	set_capacity(copies, shape->max_neighbors * 2 + 2);
	return copies;
}

/* Room for one more member.  This moves the others. */
static DiskNode *
next_place(VertexCopies *copies)
{
	if (copies->count == copies->capacity)
		set_capacity(copies, (Size) copies->capacity * 3);
	return copies_node(copies, copies->count);
}

static void
multiply_bytes(const VertexCopies *copies, NodeId from, const NodeId *to,
			   int count, int32 *products)
{
	kernels.dot_int8_many(copies->bytes + from * copies->byte_width,
						  copies->bytes, copies->byte_width, to, count,
						  copies->store->meta.shape.width, products);
}

static void
unpack_member(VertexCopies *copies, NodeId member)
{
	const DiskNode *node = copies_node(copies, (int) member);

	kernels.unpack(node_vector(node, &copies->store->layout),
				   (int) (copies->byte_width / COMPACT_BLOCK),
				   copies->bytes + member * copies->byte_width);
	multiply_bytes(copies, member, &member, 1, &copies->squares[member]);
	copies->mixed =
		member > 0 &&
		(copies->mixed ||
		 ((node->flags ^ copies_node(copies, 0)->flags) & NODE_UNCENTRED));
}

/* Makes a member of the node in next_place(). */
static void
admit(VertexCopies *copies, NodeId id)
{
	const Store *store = copies->store;
	const DiskNode *node = copies_node(copies, copies->count);
	float weight = frame_weight(&store->frame, node->norm);

	if (copies->centre != NULL)
		weight *= direction_weight(
			frame_l2(&store->frame, &store->layout, copies->centre, node));
	if (copies->count == 0)
		copies->off_sphere = 0;
	else if (!lengths_agree(node->norm, copies_node(copies, 0)->norm))
		copies->off_sphere++;
	if (copies->byte_width > 0)
		unpack_member(copies, copies->count);
	copies->weights[copies->count] = weight;
	copies->ids[copies->count++] = id;
}

void
copies_add(VertexCopies *copies, NodeId id, const DiskNode *node)
{
	memcpy(next_place(copies), node, copies->store->layout.node_size);
	admit(copies, id);
}

/* Adds a stored node if edges may lead to it. */
bool
copies_read(VertexCopies *copies, NodeId id)
{
	DiskNode *node = next_place(copies);

	if (!store_read_node(copies->store, id, node) || !node_is_linkable(node))
		return false;
	admit(copies, id);
	return true;
}

/* The same for up to MAX_DEGREE, which load while earlier ones are copied. */
void
copies_read_many(VertexCopies *copies, Reader *reader, const NodeId *ids,
				 int count)
{
	NodeId known[MAX_DEGREE];
	int total = 0;

	for (int i = 0; i < count; i++)
	{
		known[total] = ids[i];
		total += ids[i] < copies->store->node_limit;
		reader_foresee(reader, ids[i]);
	}
	for (int i = 0, expected = 0; i < total; i++)
	{
		int ahead = Min((i / READ_AHEAD + 2) * READ_AHEAD, total);
		DiskNode *node = next_place(copies);

		while (expected < ahead)
			reader_expect(reader, known[expected++]);
		if (reader_would_wait(reader, known[i]))
			reader_fetch(reader, known + i, total - i);
		if (reader_read(reader, known[i], node) && node_is_linkable(node))
			admit(copies, known[i]);
	}
}

/* Weights are for rows on a sphere; see copies_centre(). */
static bool
is_unweighted(const VertexCopies *copies)
{
	return copies->centre != NULL && copies->off_sphere > copies->count / 5;
}

/* The products are exact, so even the nearest pairs do not cancel out. */
static void
measure_bytes(const VertexCopies *copies, NodeId from, const NodeId *to,
			  int count, float *distances)
{
	double a = copies_node(copies, (int) from)->scale;

	multiply_bytes(copies, from, to, count, copies->products);
	for (int i = 0; i < count; i++)
	{
		double b = copies_node(copies, (int) to[i])->scale;

		distances[i] = (float) fabs(a * a * copies->squares[from] +
									b * b * copies->squares[to[i]] -
									2 * a * b * copies->products[i]);
	}
}

static void
measure_widened(const VertexCopies *copies, NodeId from, const NodeId *to,
				int count, float *distances)
{
	const Frame *frame = &copies->store->frame;
	const Layout *layout = &copies->store->layout;

	frame_widen(frame, layout, copies_node(copies, (int) from),
				copies->widened);
	for (int i = 0; i < count; i++)
		distances[i] = frame_l2(frame, layout, copies->widened,
								copies_node(copies, (int) to[i]));
}

static void
measure(const void *space, NodeId from, const NodeId *to, int count,
		float *distances)
{
	const VertexCopies *copies = space;
	bool plain = is_unweighted(copies);

	if (copies->byte_width > 0 && !copies->mixed)
		measure_bytes(copies, from, to, count, distances);
	else
		measure_widened(copies, from, to, count, distances);
	for (int i = 0; i < count; i++)
	{
		if (!plain)
			distances[i] *= copies->weights[from] * copies->weights[to[i]];
		if (isnan(distances[i]))
			distances[i] = INFINITY;
	}
}

Ruler
copies_ruler(const VertexCopies *copies)
{
	return (Ruler) {measure, copies};
}

/* Spare places in the last tile are zeros. */
static TileWords *
make_tiles(const VertexCopies *copies, const NodeId *members, int count,
		   Size words)
{
	const Store *store = copies->store;
	TileWords *tiles = palloc0(tiles_for(count) * words * sizeof(TileWords));

	for (int place = 0; place < count; place++)
	{
		TileWords *tile = tiles + place / TILE * words;

		frame_widen(&store->frame, &store->layout,
					copies_node(copies, (int) members[place]),
					copies->widened);
		tile[TILE_WEIGHT].floats[place % TILE] =
			is_unweighted(copies) ? 1 : copies->weights[members[place]];
		for (Size word = TILE_HEAD; word < words; word++)
			tile[word].floats[place % TILE] =
				copies->widened[word - TILE_HEAD];
	}
	return tiles;
}

/* Like stitch_measure() for answers that are members, but by tiles. */
void
copies_measure_answers(const VertexCopies *copies, const Stitch *stitch,
					   Distances *between)
{
	int count = stitch->count;
	Size words = TILE_HEAD + copies->store->meta.shape.width;
	TileWords *tiles = make_tiles(copies, stitch->answers, count, words);

	for (int first = 0; first < count; first += TILE)
	{
		CHECK_FOR_INTERRUPTS();
		kernels.float_tiles(tiles + first / TILE * words, tiles,
							first / TILE + 1, (int) words, between->of[first],
							lengthof(between->of[0]));
	}
	for (int place = 0; place < count; place++)
	{
		float *row = between->of[place];

		for (int other = 0; other <= place; other++)
			between->of[other][place] = row[other] =
				isnan(row[other]) ? INFINITY : row[other];
		for (int spare = count; spare % TILE != 0; spare++)
			row[spare] = INFINITY;
	}
	pfree(tiles);
}

/* Chooses edges for member 0 among the others, and lists their nodes. */
int
copies_prune(VertexCopies *copies, int limit, NodeId *edges)
{
	int count = copies->count - 1;
	Neighbor *candidates = palloc(count * sizeof(Neighbor));
	NodeId *others = palloc(count * sizeof(NodeId));
	float *distances = copies->distances + 1;
	int degree;

	for (int i = 0; i < count; i++)
		others[i] = i + 1;
	measure(copies, 0, others, count, distances);
	for (int i = 0; i < count; i++)
		candidates[i] = (Neighbor) {distances[i], others[i]};
	degree = robust_prune(copies_ruler(copies), candidates, count,
						  copies->store->meta.shape.alpha, limit, edges);
	for (int i = 0; i < degree; i++)
		edges[i] = copies->ids[edges[i]];
	pfree(others);
	pfree(candidates);
	return degree;
}

/*
 * Makes the edit that gives member 0 the best "limit" of the other members as
 * its edges, besides those from the sample.
 */
void
copies_choose_again(VertexCopies *copies, int limit, EdgeEdit *edit)
{
	int degree = copies_prune(copies, limit, edit->add);
	const DiskNode *node = copies_node(copies, 0);

	edit->nadd = degree;
	for (int i = 0; i < node->degree - node->stitched; i++)
		if (!ids_contain(edit->add, degree, node->neighbors[i]) &&
			!ids_contain(edit->remove, edit->nremove, node->neighbors[i]))
			edit->remove[edit->nremove++] = node->neighbors[i];
}
