/*
 * walk.c
 *	  The rows that a graph search meets within a distance, in no firm order.
 *
 * This serves a caller that filters rows and sorts the survivors itself, and
 * whose cutoff only ever falls.  So no row is late, none is measured in the
 * table, and one that is surely beyond the cutoff is forgotten.  The caller
 * takes the rows of one list size, and then decides whether to go on.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "graph/neighbors.h"
#include "search/recheck.h"
#include "search/walk.h"

/* The table's rows are prefetched this many at a time. */
#define EXPECTED_ROWS 10

typedef struct Vertex
{
	double low; /* bounds the distance */
	NodeId id;
	NodeId twin;
	ItemPointerData row; /* invalid if it has only twins */
} Vertex;

struct Walk
{
	Store *store;
	const Gauge *gauge;
	Relation heap;
	Codes codes;
	Search *search;
	DiskNode *scratch;

	/* The vertices so far.  A key holds a score and a place in "vertices". */
	Vertex *vertices;
	uint64 *keys;
	uint32 count;
	uint32 capacity;
	uint32 position; /* in "keys", which are sorted from here on */
	uint32 expected;

	Vertex current; /* whose twins are being returned */
	uint32 steps;
	bool lost_twins;
};

/* The index must have a centre.  All lives in the current memory context. */
Walk *
walk_begin(Store *store, const Gauge *gauge, Relation heap)
{
	Walk *walk = palloc(sizeof(Walk));

	*walk = (Walk) {.store = store,
					.gauge = gauge,
					.heap = heap,
					.codes = codes_open(store, true),
					.scratch = store_new_node(store),
					.vertices = palloc(256 * sizeof(Vertex)),
					.keys = palloc(256 * sizeof(uint64)),
					.capacity = 256,
					.current = {.twin = NO_NODE}};
	walk->search = search_begin(&walk->codes, gauge->placed);
	return walk;
}

/* The list with which to look for the rows up to this rank. */
uint32
walk_list_size(const Walk *walk, uint32 rank)
{
	return search_list_size(walk->search, rank);
}

static void
add_vertex(Walk *walk, const Vertex *vertex, float score)
{
	if (walk->count == walk->capacity)
	{
		walk->capacity *= 2;
		walk->vertices =
			repalloc_huge(walk->vertices, walk->capacity * sizeof(Vertex));
		walk->keys =
			repalloc_huge(walk->keys, walk->capacity * sizeof(uint64));
	}
	walk->keys[walk->count] = neighbor_key((Neighbor) {score, walk->count});
	walk->vertices[walk->count++] = *vertex;
}

/*
 * Searches on with a longer list, once walk_next() has returned false.
 * Returns false if the graph has too few vertices to fill it.
 */
bool
walk_extend(Walk *walk, uint32 list_size, double cutoff)
{
	Search *search = walk->search;

	while (search_next(search, list_size))
	{
		const DiskNode *node = search->node;
		Bounds bounds = gauge_bounds(walk->gauge, node, search->score);

		if (bounds.low <= cutoff)
			add_vertex(
				walk,
				&(Vertex) {bounds.low, search->id, node->twin, node->row},
				search->score);
	}
	keys_sort(walk->keys + walk->position, walk->count - walk->position);
	walk->expected = walk->position;
	return beam_best(&search->beam).id != NO_NODE;
}

static const Vertex *
vertex_at(const Walk *walk, uint32 position)
{
	return &walk->vertices[neighbor_of_key(walk->keys[position]).id];
}

static void
expect_rows(Walk *walk, double cutoff)
{
	uint32 end = Min(walk->position + EXPECTED_ROWS, walk->count);
	ItemPointerData rows[EXPECTED_ROWS];
	int count = 0;

	for (walk->expected = walk->position; walk->expected < end;)
	{
		const Vertex *vertex = vertex_at(walk, walk->expected++);

		rows[count] = vertex->row;
		count += vertex->low <= cutoff && ItemPointerIsValid(&vertex->row);
	}
	heap_rows_expect(walk->heap, rows, count);
}

/*
 * A node that is not what the chain promised was freed since we saw the link.
 */
static bool
next_twin(Walk *walk, ItemPointer row)
{
	Vertex *current = &walk->current;
	const DiskNode *node = walk->scratch;

	while (current->twin != NO_NODE)
	{
		CHECK_FOR_INTERRUPTS();
		store_follow(walk->store, current->twin, walk->scratch);
		if (node->role != NODE_TWIN || node->neighbors[0] != current->id ||
			++walk->steps > walk->store->node_limit)
		{
			walk->lost_twins = true;
			break;
		}
		current->twin = node->next;
		*row = node->row;
		if (ItemPointerIsValid(row))
			return true;
	}
	current->twin = NO_NODE;
	return false;
}

/*
 * The next row that may be within the cutoff, about nearest first.  While the
 * index changes, a row may come twice.
 */
bool
walk_next(Walk *walk, double cutoff, ItemPointer row)
{
	for (;;)
	{
		if (walk->current.low <= cutoff && next_twin(walk, row))
			return true;
		if (walk->position == walk->count)
			return false;
		if (walk->position == walk->expected)
			expect_rows(walk, cutoff);
		walk->current = *vertex_at(walk, walk->position++);
		walk->steps = 0;
		*row = walk->current.row;
		if (walk->current.low <= cutoff && ItemPointerIsValid(row))
			return true;
	}
}

/* Leaves out the remaining rows with the same vector as the last. */
void
walk_skip_twins(Walk *walk)
{
	walk->current.twin = NO_NODE;
}

/* The rank that a row at the cutoff would have in an unfiltered scan. */
uint32
walk_vertices_within(const Walk *walk, double cutoff)
{
	uint64 last = neighbor_key(
		(Neighbor) {gauge_score_at(walk->gauge, cutoff), NO_NODE});
	uint32 within = 0;

	for (uint32 i = 0; i < walk->count; i++)
		within += walk->keys[i] <= last;
	return within;
}

/* Has VACUUM broken a chain of twins while we followed it? */
bool
walk_lost_twins(const Walk *walk)
{
	return walk->lost_twins;
}

SearchCounts
walk_counts(const Walk *walk)
{
	return search_counts(walk->search);
}
