/*
 * dead_rows.c
 *	  What scans note in nodes whose rows are dead to every transaction.
 *
 * As in a B-tree, a scan marks the entry of such a row, and later scans do not
 * look for it in the table.  The versions of a much-updated row are duplicates
 * on one chain, so the first of a run of dead ones also says where the run
 * ends.  New duplicates join at the front, never inside a run.
 *
 * No link or row changes, so a standby, whose snapshots may still see those
 * rows, finds all as it was.  The notes are WAL-logged since nodes have
 * checksums.
 *
 * A scan holds no pin on the index, so its node and the row's slot may both
 * have been reused by the time that it writes.  VACUUM moves Meta.removals
 * before it frees either, and a scan that finds it moved writes nothing.
 */
#include "postgres.h"

#include "access/xact.h"

#include "storage/change.h"
#include "storage/dead_rows.h"

DeadRows
dead_rows_begin(const Store *store)
{
	return (DeadRows) {.index = store->index,
					   .context = CurrentMemoryContext,
					   .trusted = !TransactionStartedDuringRecovery(),
					   .removals = store->meta.removals};
}

/* Starts to change a node that the scan has read; NULL if it may not. */
static DiskNode *
begin_note(DeadRows *dead, NodeId id, Change *change)
{
	if (!dead->trusted)
		return NULL;
	if (dead->writer == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(dead->context);

		dead->writer = store_open(dead->index);
		MemoryContextSwitchTo(caller);
	}
	if (dead->writer->meta.removals != dead->removals)
		return NULL;

	*change = change_begin(dead->writer);
	if (change_meta(change)->removals == dead->removals)
		return change_node(change, id);
	change_abandon(change);
	return NULL;
}

/* The table has said that "row", which was read from this node, is dead. */
void
dead_rows_mark(DeadRows *dead, NodeId id, ItemPointerData row)
{
	Change change;
	DiskNode *node = begin_note(dead, id, &change);

	if (node == NULL)
		return;
	if (node->flags & NODE_DEAD || !ItemPointerIsValid(&node->row) ||
		!ItemPointerEquals(&node->row, &row))
	{
		change_abandon(&change);
		return;
	}
	node->flags |= NODE_DEAD;
	node_seal(node, &change.store->layout, id);
	change_commit(&change);
}

/*
 * The scan has found no row from the duplicate "first" up to "next", which has
 * one or is NO_NODE.  So a VACUUM under way will not free "next".
 */
void
dead_rows_bridge(DeadRows *dead, NodeId first, NodeId next)
{
	Shortcut shortcut = {next, (uint32) dead->removals};
	Change change;
	DiskNode *node = begin_note(dead, first, &change);

	if (node == NULL)
		return;
	if (node->role != NODE_DUPLICATE || !(node->flags & NODE_DEAD))
	{
		change_abandon(&change);
		return;
	}
	node->flags |= NODE_SHORTCUT;
	memcpy(&node->neighbors[1], &shortcut, sizeof(shortcut));
	node_seal(node, &change.store->layout, first);
	change_commit(&change);
}

/* The next duplicate on a chain that may have a row. */
NodeId
dead_rows_next(const DeadRows *dead, const DiskNode *duplicate)
{
	Shortcut shortcut;

	if (!(duplicate->flags & NODE_SHORTCUT) || !dead->trusted)
		return duplicate->next;
	memcpy(&shortcut, &duplicate->neighbors[1], sizeof(shortcut));
	return shortcut.removals == (uint32) dead->removals ? shortcut.next
														: duplicate->next;
}
