/*
 * node_sample.h
 *	  A uniform sample of an index's distinct vectors.
 */
#ifndef NODE_SAMPLE_H
#define NODE_SAMPLE_H

#include "learn/vector_source.h"
#include "storage/store.h"

typedef struct NodeSample
{
	const Store *store;
	NodeId *ids; /* shuffled, with repeats if the index has too few */
	uint32 count;
	uint64 population; /* if 0, "ids" mean nothing */
} NodeSample;

extern NodeSample node_sample_draw(Team *team, const Store *store,
								   uint32 count);
extern VectorSource node_sample_vectors(const NodeSample *sample);

#endif /* NODE_SAMPLE_H */
