/*
 * restitch.c
 *	  RobustStitch on the stored graph, one sample query at a time.
 *
 * A build in partitions cannot join a query's answers while they lie in
 * different partitions, and inserted rows have never met the sample.  Both are
 * served by searching for a query and joining what it finds.
 */
#include "postgres.h"

#include "graph/neighbors.h"
#include "search/search.h"
#include "storage/links.h"
#include "update/restitch.h"
#include "update/vertex_copies.h"

static void
choose_placed(const Codes *codes, const float *placed, int breadth,
			  Stitch *stitch)
{
	const Store *store = codes->store;
	VertexCopies *copies = copies_create(store, NULL);
	Neighbor nearest[MAX_ANSWERS + 1] = {0};
	Search *search;

	search = search_begin_graph(codes, placed);
	stitch->count = 0;
	while (
		search_next(search, breadth + store->meta.shape.build_list_size / 2))
	{
		nearest[stitch->count] = (Neighbor) {search->score, copies->count};
		copies_add(copies, search->id, search->node);
		neighbors_sort(nearest, stitch->count + 1);
		stitch->count += stitch->count < breadth;
	}

	for (int i = 0; i < stitch->count; i++)
		stitch->answers[i] = nearest[i].id;
	stitch_choose(copies_ruler(copies), palloc(sizeof(Distances)), stitch);
	for (int i = 0; i < stitch->count; i++)
		stitch->answers[i] = copies->ids[nearest[i].id];
}

/* Finds a query's "breadth" nearest vertices, and chooses their fellows. */
void
restitch_choose(const Codes *codes, const float *projected, int breadth,
				Stitch *stitch)
{
	const Frame *frame = &codes->store->frame;
	float *placed = palloc(frame->shape.width * sizeof(float));

	(void) frame_place_query(frame, projected, placed);
	choose_placed(codes, placed, breadth, stitch);
}

/* Joins them, on a live index. */
void
restitch_query(Store *store, const float *placed, int breadth)
{
	Codes codes;
	Stitch stitch;

	store_lock(store->index, LOCK_WRITERS, ShareLock);
	store_refresh(store);
	codes = codes_open(store, true);
	choose_placed(&codes, placed, breadth, &stitch);
	for (int place = 0; place < stitch.count; place++)
		links_stitch(store, &stitch, place);
	store_unlock(store->index, LOCK_WRITERS, ShareLock);
}
