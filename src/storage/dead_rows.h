/*
 * dead_rows.h
 *	  What scans note in nodes whose rows are dead to every transaction.
 */
#ifndef DEAD_ROWS_H
#define DEAD_ROWS_H

#include "storage/store.h"

/* More bits of DiskNode.flags.  Both are hints, which a standby ignores. */
#define NODE_DEAD 4		/* its row is dead, and waits for VACUUM */
#define NODE_SHORTCUT 8 /* a dead duplicate that has a Shortcut */

/* It follows a duplicate's only edge. */
typedef struct Shortcut
{
	NodeId next;	 /* all duplicates before this one are dead */
	uint32 removals; /* it holds until Meta.removals moves on from this */
} Shortcut;

StaticAssertDecl(sizeof(NodeId) + sizeof(Shortcut) <=
					 MIN_DEGREE * sizeof(NodeId),
				 "a Shortcut fits among the edges");

/* One scan's use of those hints. */
typedef struct DeadRows
{
	Relation index;
	MemoryContext context;
	bool trusted;	 /* not by a transaction that began in recovery */
	uint64 removals; /* Meta.removals before the scan read a node */
	Store *writer;	 /* a change would bring the scan's own store up to date */
} DeadRows;

extern DeadRows dead_rows_begin(const Store *store);
extern void dead_rows_mark(DeadRows *dead, NodeId id, ItemPointerData row);
extern void dead_rows_bridge(DeadRows *dead, NodeId first, NodeId next);
extern NodeId dead_rows_next(const DeadRows *dead, const DiskNode *duplicate);

/* A node's row, which is invalid if the scan need not look for it. */
static inline ItemPointerData
dead_rows_filter(const DeadRows *dead, const DiskNode *node)
{
	ItemPointerData row = node->row;

	if (node->flags & NODE_DEAD && dead->trusted)
		ItemPointerSetInvalid(&row);
	return row;
}

#endif /* DEAD_ROWS_H */
