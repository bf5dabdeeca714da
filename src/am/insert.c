/*
 * insert.c
 *	  Adding a row to the index.
 */
#include "postgres.h"

#include "utils/memutils.h"

#include "am/insert.h"
#include "catalog/column.h"
#include "maintain/retrain.h"
#include "storage/change.h"
#include "storage/row_list.h"
#include "update/linker.h"
#include "update/restitch.h"

/* An index built without vectors takes its frame from the first to come. */
static void
set_frame(Store *store, const float *vector)
{
	const Shape shape = store->meta.shape;
	float *projected = palloc(shape.width * sizeof(float));
	float *centre = palloc(shape.width * sizeof(float));

	store_lock(store->index, LOCK_WRITERS, ExclusiveLock);
	store_refresh(store);
	if (store->frame.centre == NULL)
	{
		Blob blob = {0};
		Change change;
		int exponent;

		frame_project(&shape, vector, projected);
		exponent = frame_choose(shape.width, projected, 1, centre);
		blob_write(store, &blob, 0, centre, shape.width * sizeof(float), 0);

		change = change_begin(store);
		change_meta(&change)->centre = blob;
		change.meta->frame_exponent = exponent;
		change_commit(&change);
	}
	store_unlock(store->index, LOCK_WRITERS, ExclusiveLock);
}

static void
insert_row(Relation index, Datum value, bool isnull, ItemPointer row)
{
	Store *store;
	float *vector = NULL;
	RowListKind list;

	store_lock(index, LOCK_WRITERS, ShareLock);
	store = store_open(index);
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
		set_frame(store, vector);
		store_lock(index, LOCK_WRITERS, ShareLock);
		store_refresh(store);
	}
	linker_insert(store, vector, row);
	restitch_if_due(store);
	store_unlock(index, LOCK_WRITERS, ShareLock);
	retrain_if_due(store);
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
