/*
 * insert.c
 *	  Adding a row to the index.
 *
 * An insert stores a node and its code, which is all that a search needs to
 * find the row.  Edges come later, from the worker or from another insert.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "utils/memutils.h"

#include "am/insert.h"
#include "cache/codes.h"
#include "catalog/column.h"
#include "maintain/launcher.h"
#include "storage/links.h"
#include "storage/row_list.h"
#include "update/centre.h"
#include "update/linker.h"

/* An insert that finds the backlog full links this many of its rows. */
#define HELPING_ROWS 16

/* Share LOCK_WRITERS, so that the codes keep their generation. */
static void
add_node(Store *store, const float *vector, ItemPointer row)
{
	Codes codes = codes_open(store, true);
	Codebook book = codes.book;
	float *placed = palloc(book.dims * sizeof(float));
	DiskNode *node = store_new_node(store);
	uint8 *code = NULL;
	bool fits = false;

	frame_fill_node(&store->frame, &store->layout, vector, node, placed);
	node->row = *row;
	if (store_has_codes(store))
	{
		code = palloc(store->layout.code_size);
		fits = codebook_encode(
			&book, placed, palloc(code_space(book.dims, book.chunks)), code);
	}
	while (!links_add_pending(store, node, code, !fits,
							  node_excess(&codes, node)))
	{
		CHECK_FOR_INTERRUPTS();
		if (linker_link_backlog(store, HELPING_ROWS) == 0)
			pg_usleep(1000);
	}
}

static void
insert_row(Relation index, Datum value, bool isnull, ItemPointer row)
{
	Store *store;
	float *vector = NULL;
	RowListKind list;

	store_lock(index, LOCK_WRITERS, ShareLock);
	store = store_open_for_insert(index);
	if (!isnull)
		vector = column_vector(index, &store->meta.shape, value);
	if (column_is_listed(&store->meta.shape, vector, &list))
	{
		row_list_add(store, list, row, 1);
		store_unlock(index, LOCK_WRITERS, ShareLock);
		return;
	}

	if (store->frame.centre == NULL)
	{
		store_unlock(index, LOCK_WRITERS, ShareLock);
		centre_start(store, vector);
		store_lock(index, LOCK_WRITERS, ShareLock);
		store_refresh(store);
	}
	add_node(store, vector, row);
	store_unlock(index, LOCK_WRITERS, ShareLock);
	if (centre_is_due(store))
		centre_settle(store);
	launcher_notice_rows(store);
}

bool
oodinsert(Relation index, Datum *values, bool *isnull, ItemPointer row,
		  Relation heap, IndexUniqueCheck unique, bool unchanged,
		  IndexInfo *info)
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann insert", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	/* Detoasting takes locks of its own, so it comes before ours. */
	insert_row(index,
			   isnull[0] ? 0 : PointerGetDatum(PG_DETOAST_DATUM(values[0])),
			   isnull[0], row);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return false;
}
