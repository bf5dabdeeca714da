/*
 * vacuum.c
 *	  Removing dead rows, and freeing their nodes.
 *
 * Three passes: mark the nodes deleted, lead every link around them, free
 * them.  Each record leaves a sound index, and a later VACUUM takes up the
 * marked nodes of one that was interrupted.
 */
#include "postgres.h"

#include "commands/vacuum.h"
#include "miscadmin.h"
#include "port/pg_bitutils.h"
#include "postmaster/autovacuum.h"
#include "utils/memutils.h"

#include "compat.h"
#include "graph/neighbors.h"
#include "storage/change.h"
#include "storage/row_list.h"
#include "update/linker.h"
#include "update/repair.h"
#include "update/vacuum.h"

typedef struct Vacuum
{
	Store *store;
	IndexBulkDeleteCallback is_dead;
	void *arg;
	Suspects suspects;
	Suspects bereaved; /* vertices that have a deleted duplicate */
	uint64 deleted_nodes;
	uint64 removed_rows;
	uint64 kept_rows;
} Vacuum;

/* The server's list of dead rows has its own allowance; we add a fraction. */
static Size
memory_budget(void)
{
	int kilobytes = AmAutoVacuumWorkerProcess() && autovacuum_work_mem != -1
						? autovacuum_work_mem
						: maintenance_work_mem;

	return (Size) kilobytes * 1024 / 4;
}

static Suspects
make_suspects(const Store *store)
{
	uint64 bits = Min(pg_nextpower2_64((uint64) store->node_limit + 8),
					  pg_prevpower2_64(memory_budget() * 8));

	return (Suspects) {palloc0(bits / 8), bits - 1};
}

/* A vertex without a row stays for as long as it leads to duplicates. */
static bool
is_useless(const DiskNode *node)
{
	return node->role != NODE_FREE && !ItemPointerIsValid(&node->row) &&
		   node->duplicate == NO_NODE;
}

/*
 * Removes dead rows from a code page too.  Caches learn of it from
 * Meta.removals, once, and not group by group.
 */
static void
clear_rows(Store *store, const NodeId *ids, int count)
{
	const Layout *layout = &store->layout;
	Change change = change_begin(store);
	Page page = change_page(
		&change, layout_code_block(layout, ids[0] / layout->group_nodes),
		PAGE_CODES);

	for (int i = 0; i < count; i++)
		ItemPointerSetInvalid(page_row(page, layout, ids[i]));
	change_commit(&change);
}

static void
mark_page(Vacuum *vacuum, uint32 data_page)
{
	Store *store = vacuum->store;
	const Layout *layout = &store->layout;
	NodeId first = data_page * layout->page_nodes;
	PGAlignedBlock copy;
	Change change = change_begin(store);
	NodeId dead_ids[PAGE_CAPACITY / sizeof(DiskNode)];
	int ndead = 0;

	if (!store_copy_nodes(store, data_page, copy.data))
		return;
	for (NodeId id = first; id < first + layout->page_nodes; id++)
	{
		DiskNode *node = page_node(copy.data, layout, id);

		if (ItemPointerIsValid(&node->row) &&
			vacuum->is_dead(&node->row, vacuum->arg))
			dead_ids[ndead++] = id;
	}
	if (ndead > 0 && layout->has_rows)
		clear_rows(store, dead_ids, ndead);

	for (NodeId id = first; id < first + layout->page_nodes; id++)
	{
		DiskNode *node = page_node(copy.data, layout, id);
		bool has_row = ItemPointerIsValid(&node->row);
		bool dead = ids_contain(dead_ids, ndead, id);

		vacuum->kept_rows += has_row && !dead;
		vacuum->removed_rows += dead;

		/* It may have been linked, or given a duplicate, since our copy. */
		if (dead || (is_useless(node) && !node_is_deleted(node)))
		{
			node = change_node(&change, id);
			if (dead)
				ItemPointerSetInvalid(&node->row);
			if (is_useless(node))
				node->flags |= NODE_DELETED;
			node_seal(node, layout, id);
		}
		if (node_is_deleted(node))
		{
			suspects_add(&vacuum->suspects, id);
			vacuum->deleted_nodes++;
		}
		if (node_is_deleted(node) && node->role == NODE_DUPLICATE)
			suspects_add(&vacuum->bereaved, node->neighbors[0]);
	}
	if (change.count > 0)
		change_commit(&change);
}

/* Copies a data page, unless the set holds none of its nodes. */
static bool
copy_suspect_page(const Store *store, const Suspects *set, uint32 data_page,
				  Page copy)
{
	NodeId first = data_page * store->layout.page_nodes;

	for (NodeId id = first; id < first + store->layout.page_nodes; id++)
		if (suspects_contain(set, id))
			return store_copy_nodes(store, data_page, copy);
	return false;
}

static bool
has_only_deleted_duplicates(Store *store, const DiskNode *vertex)
{
	DiskNode *duplicate = store_new_node(store);
	NodeId id = vertex->duplicate;

	for (uint32 steps = 0; id != NO_NODE; id = duplicate->next)
	{
		if (steps++ > store->node_limit)
			store_corrupt(store->index, layout_node_block(&store->layout, id),
						  "A list of nodes runs in a circle.");
		compat_vacuum_delay_point();
		store_follow(store, id, duplicate);
		if (!node_is_deleted(duplicate))
			break;
	}
	pfree(duplicate);
	return id == NO_NODE;
}

/*
 * Marks the vertices that have now lost their row and all their duplicates.  A
 * new duplicate joins a chain at its front.
 */
static void
mark_bereaved(Vacuum *vacuum, uint32 data_page)
{
	Store *store = vacuum->store;
	const Layout *layout = &store->layout;
	NodeId first = data_page * layout->page_nodes;
	PGAlignedBlock copy;

	if (!copy_suspect_page(store, &vacuum->bereaved, data_page, copy.data))
		return;
	for (NodeId id = first; id < first + layout->page_nodes; id++)
	{
		DiskNode *node = page_node(copy.data, layout, id);
		NodeId first_duplicate = node->duplicate;
		Change change;

		if (!node_is_linkable(node) || ItemPointerIsValid(&node->row) ||
			!has_only_deleted_duplicates(store, node))
			continue;

		change = change_begin(store);
		node = change_node(&change, id);
		if (node->duplicate != first_duplicate)
		{
			change_abandon(&change);
			continue;
		}
		node->flags |= NODE_DELETED;
		node->duplicate = NO_NODE;
		node_seal(node, layout, id);
		change_commit(&change);
		suspects_add(&vacuum->suspects, id);
	}
}

/*
 * Its last bytes stay, so that a search takes it for some ordinary row.  Any
 * bytes are a safe code, so caches need not hear of it.
 */
static void
erase_code(Change *change, NodeId id)
{
	const Layout *layout = &change->store->layout;
	Page page = change_page(
		change, layout_code_block(layout, id / layout->group_nodes),
		PAGE_CODES);

	memset(page_code(page, layout, id), 0, change->meta->shape.chunks);
}

/* Nothing of the deleted nodes' vectors remains. */
static void
free_page(Vacuum *vacuum, uint32 data_page)
{
	Store *store = vacuum->store;
	const Layout *layout = &store->layout;
	NodeId first = data_page * layout->page_nodes;
	PGAlignedBlock copy;
	Change change = change_begin(store);

	if (!copy_suspect_page(store, &vacuum->suspects, data_page, copy.data))
		return;

	for (NodeId id = first + layout->page_nodes; id-- > first;)
	{
		DiskNode *node;

		if (!node_is_deleted(page_node(copy.data, layout, id)))
			continue;
		if (change.count == 0)
			change_meta(&change);
		node = change_node(&change, id);
		if (node->role == NODE_PENDING)
			change_remove_pending(&change, id);
		memset(node, 0, layout->node_size);
		node->role = NODE_FREE;
		node->duplicate = NO_NODE;
		node->next = change.meta->free_nodes;
		node_seal(node, layout, id);
		change.meta->free_nodes = id;
		meta_note_node(change.meta, id, node);
		erase_code(&change, id);
	}
	if (change.count > 0)
		change_commit(&change);
}

static void
relink_starved(Store *store, const Starved *starved)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann relink", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	for (uint32 i = 0; i < starved->count; i++)
	{
		compat_vacuum_delay_point();

		/* Pruning would drop edges to nodes that the store does not know. */
		store_refresh(store);
		linker_relink(store, starved->ids[i]);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
}

static void
remove_deleted(Vacuum *vacuum)
{
	Store *store = vacuum->store;
	BufferAccessStrategy strategy = store->strategy;
	Starved starved = {
		.capacity = Min(vacuum->kept_rows, memory_budget() / sizeof(NodeId))};

	starved.ids = MemoryContextAllocHuge(CurrentMemoryContext,
										 starved.capacity * sizeof(NodeId));

	/* Inserts that start from here on see the marks. */
	store_lock(store->index, LOCK_WRITERS, ExclusiveLock);
	store_unlock(store->index, LOCK_WRITERS, ExclusiveLock);

	/* Repair reads all over the index, which a small ring cannot serve. */
	store->strategy = NULL;
	repair_graph(store, &vacuum->suspects, &starved);

	/* Backwards, so that inserts fill the index from its start. */
	store->strategy = strategy;
	for (uint32 page = store->data_pages; page-- > 0;)
	{
		compat_vacuum_delay_point();
		free_page(vacuum, page);
	}

	store->strategy = NULL;
	relink_starved(store, &starved);
}

/* Our count is exact if nothing was added meanwhile, and heals a crash's. */
static void
recount(uint64 *count, bool undisturbed, uint64 kept, uint64 removed)
{
	*count = undisturbed ? kept : *count - Min(removed, *count);
}

static void
save_counts(const Vacuum *vacuum, const Meta *before, uint64 kept_listed,
			uint64 removed_listed)
{
	Change change = change_begin(vacuum->store);
	Meta *meta = change_meta(&change);

	recount(&meta->rows, meta->rows == before->rows, vacuum->kept_rows,
			vacuum->removed_rows);
	meta->rows = Min(meta->rows, vacuum->kept_rows + meta->added_rows -
									 before->added_rows);
	meta->removals += vacuum->removed_rows > 0 || vacuum->deleted_nodes > 0;
	recount(&meta->listed_rows, meta->listed_rows == before->listed_rows,
			kept_listed, removed_listed);
	change_commit(&change);
}

static void
remove_dead_rows(IndexVacuumInfo *info, IndexBulkDeleteResult *stats,
				 IndexBulkDeleteCallback is_dead, void *arg)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann vacuum", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Store *store = store_open(info->index);
	Vacuum vacuum = {store, is_dead, arg, make_suspects(store),
					 make_suspects(store)};
	const Meta before = store->meta;
	uint32 data_pages = store->data_pages;
	uint64 kept_listed = 0;
	uint64 removed_listed = 0;

	store->strategy = info->strategy;
	for (uint32 page = 0; page < data_pages; page++)
	{
		compat_vacuum_delay_point();
		mark_page(&vacuum, page);
	}
	for (int kind = 0; kind < ROW_LISTS; kind++)
		removed_listed +=
			row_list_vacuum(store, kind, is_dead, arg, &kept_listed);
	store_refresh(store);
	data_pages = vacuum.deleted_nodes > 0 ? store->data_pages : 0;
	for (uint32 page = 0; page < data_pages; page++)
	{
		compat_vacuum_delay_point();
		mark_bereaved(&vacuum, page);
	}

	/* stitching.c needs Meta.removals to move between marks and wait. */
	save_counts(&vacuum, &before, kept_listed, removed_listed);
	if (vacuum.deleted_nodes > 0)
		remove_deleted(&vacuum);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);

	stats->tuples_removed += (double) (vacuum.removed_rows + removed_listed);
	stats->num_index_tuples = (double) (vacuum.kept_rows + kept_listed);
}

/* CREATE INDEX CONCURRENTLY also calls this, to learn every indexed row. */
IndexBulkDeleteResult *
oodbulkdelete(IndexVacuumInfo *info, IndexBulkDeleteResult *stats,
			  IndexBulkDeleteCallback is_dead, void *arg)
{
	if (stats == NULL)
		stats = palloc0(sizeof(IndexBulkDeleteResult));
	store_lock(info->index, LOCK_VACUUM, ExclusiveLock);
	remove_dead_rows(info, stats, is_dead, arg);
	store_unlock(info->index, LOCK_VACUUM, ExclusiveLock);
	return stats;
}
