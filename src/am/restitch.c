/*
 * restitch.c
 *	  RobustStitch on the stored graph, one sample query at a time.
 *
 * A build in partitions cannot join a query's answers while they lie in
 * different partitions, and inserted rows have never met the sample.  Both are
 * served by searching for a query and joining what it finds.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "port/pg_bitutils.h"

#include "am/restitch.h"
#include "am/search.h"
#include "graph/neighbors.h"
#include "graph/stitch.h"
#include "storage/links.h"

/* At most one insert in this many stitches a query. */
#define MIN_INTERVAL 8

/* Edges to its fellow answers that each answer should have. */
#define FELLOW_EDGES 6

void
restitch_search(const Codes *codes, const float *projected, Answers *answers)
{
	const Shape *shape = &codes->store->meta.shape;
	float *placed = palloc(shape->width * sizeof(float));
	Neighbor nearest[MAX_DEGREE + 1];
	Search *search;

	(void) frame_place_query(&codes->store->frame, projected, placed);
	search = search_begin(codes, placed);
	answers->count = 0;
	while (search_next(search, 2 * shape->build_list_size))
	{
		nearest[answers->count] = (Neighbor){search->score, search->id};
		neighbors_sort(nearest, answers->count + 1);
		answers->count += answers->count < shape->max_neighbors;
	}
	for (int i = 0; i < answers->count; i++)
		answers->ids[i] = nearest[i].id;
}

/* A second call with the same answers changes nothing. */
void
restitch_apply(Store *store, const Answers *answers)
{
	int limit = store->meta.shape.max_neighbors;
	DiskNode *node = store_new_node(store);

	for (int i = 0; i < answers->count; i++)
	{
		EdgeEdit edit = {.stitch = true};
		int wanted = Min(FELLOW_EDGES, limit / 4);
		int plain;

		CHECK_FOR_INTERRUPTS();
		if (!store_read_node(store, answers->ids[i], node))
			continue;
		plain = node->degree - node->stitched;
		for (int j = plain; j < node->degree; j++)
			wanted -= ids_contain(answers->ids, answers->count,
								  node->neighbors[j]);
		edit.nadd =
			stitch_choose((Ruler){0}, answers->ids[i], node->neighbors, node->degree,
						  answers->ids, answers->count, wanted, edit.add);
		if (edit.nadd == 0)
			continue;

		/* Room comes from the last plain edges, then from the oldest others. */
		for (int oldest = node->degree - node->stitched;
			 node->degree + edit.nadd - edit.nremove > limit;)
			edit.remove[edit.nremove++] =
				node->neighbors[plain > limit / 2 ? --plain : oldest++];
		links_edit(store, answers->ids[i], &edit);
	}
	pfree(node);
}

/*
 * Called after an insert, sharing LOCK_WRITERS.  Goes through the kept queries
 * about once for each quarter of the rows that is added or replaced.
 */
void
restitch_if_due(Store *store)
{
	const Meta *meta = &store->meta;
	uint32 queries = store_kept_queries(store) - meta->held_out;
	Size size = meta->shape.width * sizeof(float);
	uint64 interval;
	float *projected;
	Answers answers;
	Codes codes;

	if (queries == 0 || !meta->shape.query_edges || !meta->trained)
		return;
	interval = pg_nextpower2_64(Max(meta->rows / 4 / queries, MIN_INTERVAL));
	if (meta->added_rows % interval != 0)
		return;

	projected = palloc(size);
	store_read_blob(store, &meta->sample,
					(meta->held_out + meta->added_rows / interval % queries) *
						size,
					size, projected);
	codes = codes_open(store, false);
	restitch_search(&codes, projected, &answers);
	restitch_apply(store, &answers);
}
