/*
 * node_sample.c
 *	  A uniform sample of an index's distinct vectors.
 */
#include "postgres.h"

#include "learn/node_sample.h"
#include "storage/node_scan.h"
#include "team/random.h"

#define SAMPLE_SEED 0x52657472

/* It reads every page.  The team serves only for pauses. */
NodeSample
node_sample_draw(Team *team, const Store *store, uint32 count)
{
	NodeSample sample = {store, palloc(count * sizeof(NodeId)), count};
	const DiskNode *node;
	NodeScan scan;
	uint64 seen = 0;

	for (uint32 page = 0; page < store->data_pages; page++)
	{
		team_poll(team);
		node_scan_begin(&scan, store, page, page + 1);
		while ((node = node_scan_next(&scan)) != NULL)
		{
			uint64 place = random_at(SAMPLE_SEED, seen) % (seen + 1);

			/* Copies of one vector need no more pivots than one does. */
			if (!node_is_linkable(node) && node->role != NODE_PENDING)
				continue;
			if (place < seen && seen < sample.count)
				sample.ids[seen] = sample.ids[place];
			if (place < sample.count)
				sample.ids[place] = scan.id;
			seen++;
		}
	}
	for (uint64 i = seen; seen > 0 && i < sample.count; i++)
		sample.ids[i] = sample.ids[i % seen];
	sample.population = seen;
	return sample;
}

/* A node that has been freed since still has some vector. */
static void
read_vector(const VectorSource *source, uint32 number, float *placed)
{
	const NodeSample *sample = source->arg;
	const Store *store = sample->store;
	PGAlignedBlock room;
	DiskNode *node = (DiskNode *) room.data;

	(void) store_read_node(store, sample->ids[number], node);
	frame_widen(&store->frame, &store->layout, node, placed);
}

VectorSource
node_sample_vectors(const NodeSample *sample)
{
	return (VectorSource) {sample->count, sample->store->meta.shape.width,
						   read_vector, sample};
}
