/*
 * private_models.c
 *	  A backend's own copies of the quantizers that shared memory lacks.
 *
 * Reading one from its pages costs more than a search, so the last few are
 * kept.
 */
#include "postgres.h"

#include "lib/ilist.h"
#include "utils/memutils.h"

#include "cache/private_models.h"
#include "quantize/quantizer.h"

/* For all of them, though one is kept whatever its size. */
#define KEPT_BYTES ((Size) 2 * 1024 * 1024)

typedef struct KeptModel
{
	dlist_node link;
	uint64 build_id;
	uint32 generation;
	int references; /* the list's, and one for each loan */
	Size size;
	uint64 bytes[FLEXIBLE_ARRAY_MEMBER];
} KeptModel;

static dlist_head models = DLIST_STATIC_INIT(models); /* the latest first */
static Size kept_bytes;
static MemoryContext context;

static void
release(void *arg)
{
	KeptModel *kept = arg;

	if (--kept->references == 0)
		pfree(kept);
}

static const void *
lend(KeptModel *kept)
{
	MemoryContextCallback *callback = palloc(sizeof(MemoryContextCallback));

	*callback = (MemoryContextCallback) {.func = release, .arg = kept};
	MemoryContextRegisterResetCallback(CurrentMemoryContext, callback);
	kept->references++;
	return kept->bytes;
}

static void
keep(const Store *store, uint32 generation, const void *model, Size size)
{
	KeptModel *kept;

	while (kept_bytes > 0 && kept_bytes + size > KEPT_BYTES)
	{
		kept = dlist_tail_element(KeptModel, link, &models);
		kept_bytes -= kept->size;
		dlist_delete(&kept->link);
		release(kept);
	}
	if (context == NULL)
		context = AllocSetContextCreate(TopMemoryContext, "ooddiskann models",
										ALLOCSET_SMALL_SIZES);
	kept = MemoryContextAlloc(context, offsetof(KeptModel, bytes) + size);
	kept->build_id = store->meta.build_id;
	kept->generation = generation;
	kept->references = 1;
	kept->size = size;
	memcpy(kept->bytes, model, size);
	dlist_push_head(&models, &kept->link);
	kept_bytes += size;
}

/* Like store_model().  It lasts as long as the current memory context. */
const void *
private_model(const Store *store, uint32 generation)
{
	dlist_iter iter;
	void *model;

	dlist_foreach (iter, &models)
	{
		KeptModel *kept = dlist_container(KeptModel, link, iter.cur);

		if (kept->build_id != store->meta.build_id ||
			kept->generation != generation)
			continue;
		dlist_move_head(&models, &kept->link);
		return lend(kept);
	}
	model = store_model(store, generation);
	if (model != NULL)
		keep(store, generation, model, quantizer_size(model));
	return model;
}
