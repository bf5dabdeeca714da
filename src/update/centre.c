/*
 * centre.c
 *	  Choosing the frame of an index that was built with few rows or none.
 *
 * The centre stays in the file for good, so it must not be any one row's
 * vector.  Until there are CENTRE_ROWS it is zero and provisional, and all
 * nodes and codes are uncentred.  Those mean the same under any centre, so
 * settling it changes none of them.
 *
 * A scan that began before keeps the zero centre.  It then misplaces only
 * nodes whose rows it cannot see.  Call both functions without LOCK_WRITERS.
 */
#include "postgres.h"

#include <float.h>

#include "miscadmin.h"

#include "storage/change.h"
#include "update/centre.h"

/* The first vector gives the frame only its unit. */
void
centre_start(Store *store, const float *vector)
{
	const Shape shape = store->meta.shape;
	float *projected = palloc(shape.width * sizeof(float));
	float *zero = palloc(shape.width * sizeof(float));

	store_lock(store->index, LOCK_WRITERS, ExclusiveLock);
	store_refresh(store);
	if (store->frame.centre == NULL)
	{
		Blob blob = {0};
		Change change;
		int exponent;

		frame_project(&shape, vector, projected);
		exponent = frame_choose(shape.width, projected, 1, zero);
		blob_write(store, &blob, 0, zero, shape.width * sizeof(float), 0);

		change = change_begin(store);
		change_meta(&change)->centre = blob;
		change.meta->frame_exponent = exponent;
		change.meta->provisional_centre = true;
		change_commit(&change);
	}
	store_unlock(store->index, LOCK_WRITERS, ExclusiveLock);
}

/* Reads up to CENTRE_ROWS rows, projected, and returns how many. */
static int
read_rows(const Store *store, float *rows)
{
	const Layout *layout = &store->layout;
	int width = store->meta.shape.width;
	DiskNode *node = store_new_node(store);
	int count = 0;

	for (NodeId id = 0; id < store->node_limit && count < CENTRE_ROWS; id++)
	{
		float *row = rows + (Size) count * width;

		CHECK_FOR_INTERRUPTS();
		if (!store_read_node(store, id, node) ||
			!ItemPointerIsValid(&node->row))
			continue;
		frame_widen(&store->frame, layout, node, row);
		for (int i = 0; i < width; i++)
			row[i] = (float) Max(Min(row[i] * store->frame.unit, FLT_MAX),
								 -FLT_MAX);
		count++;
	}
	return count;
}

/* Nobody reads the centre's pages while it is provisional. */
void
centre_settle(Store *store)
{
	Size size = store->meta.shape.width * sizeof(float);
	float *rows = palloc(CENTRE_ROWS * size);
	float *centre = palloc(size);

	store_lock(store->index, LOCK_WRITERS, ExclusiveLock);
	store_refresh(store);
	if (centre_is_due(store))
	{
		Blob blob = store->meta.centre;
		Change change;

		(void) frame_choose(store->meta.shape.width, rows,
							read_rows(store, rows), centre);
		blob_write(store, &blob, 0, centre, size, 0);

		change = change_begin(store);
		change_meta(&change)->provisional_centre = false;
		change_commit(&change);
		store_refresh(store);
	}
	store_unlock(store->index, LOCK_WRITERS, ExclusiveLock);
}
