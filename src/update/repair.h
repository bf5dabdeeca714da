/*
 * repair.h
 *	  Leading the graph and its lists around deleted nodes.
 */
#ifndef REPAIR_H
#define REPAIR_H

#include "storage/store.h"

/*
 * Holds every deleted node.  Node numbers wrap around if there are more than
 * fit in memory, and then it seems to hold others too.
 */
typedef struct Suspects
{
	uint8 *bits;
	uint32 mask;
} Suspects;

/* Vertices left with too few edges; as many as there is room for. */
typedef struct Starved
{
	NodeId *ids;
	uint32 count;
	uint32 capacity;
} Starved;

static inline void
suspects_add(Suspects *suspects, NodeId id)
{
	suspects->bits[(id & suspects->mask) / 8] |= 1 << (id % 8);
}

static inline bool
suspects_contain(const Suspects *suspects, NodeId id)
{
	return suspects->bits[(id & suspects->mask) / 8] >> (id % 8) & 1;
}

extern void repair_graph(Store *store, const Suspects *suspects,
						 Starved *starved);

#endif /* REPAIR_H */
