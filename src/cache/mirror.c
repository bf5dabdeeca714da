/*
 * mirror.c
 *	  Keeping something in shared memory in step with an index's code pages.
 *
 * Writers never touch it: whoever opens it catches up from the log in the
 * metapage, which works the same after WAL replay.  Readers take no lock.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "cache/mirror.h"
#include "cache/extents.h"

/* Code pages loaded between two chances to cancel. */
#define LOAD_STEP 64

void
mirror_init(Mirror *mirror, const Meta *meta, uint32 capacity)
{
	LWLockInitialize(&mirror->lock, extents_tranche());
	mirror->capacity = capacity;
	pg_atomic_init_u32(&mirror->loaded, 0);
	pg_atomic_init_u64(&mirror->changes, meta->code_changes);
	pg_atomic_init_u64(&mirror->removals, meta->removals);
	mirror->log_end = meta->code_log_end;
}

bool
mirror_load_group(const MirrorLoader *loader, uint32 group)
{
	const Store *store = loader->store;
	Buffer buffer =
		store_read_page(store, layout_code_block(&store->layout, group),
						PAGE_CODES, BUFFER_LOCK_SHARE);
	bool current = loader->load(loader->arg, group, BufferGetPage(buffer));

	UnlockReleaseBuffer(buffer);
	return current;
}

static bool
has_missed_changes(Mirror *mirror, const MirrorLoader *loader)
{
	return pg_atomic_read_u64(&mirror->changes) <
		   loader->store->meta.code_changes;
}

static bool
has_missed_removals(Mirror *mirror, const MirrorLoader *loader)
{
	return loader->clear != NULL && pg_atomic_read_u64(&mirror->removals) <
										loader->store->meta.removals;
}

/* Reads again the groups that have changed.  Hold the lock. */
static void
replay_log(Mirror *mirror, const MirrorLoader *loader)
{
	const Meta *meta = &loader->store->meta;
	uint32 loaded;

	/* The last entry that we saw may stand for later changes too. */
	uint64 position = mirror->log_end - (mirror->log_end > 0);

	if (has_missed_removals(mirror, loader))
	{
		pg_atomic_write_u32(&mirror->loaded, 0);
		loader->clear(loader->arg);
		pg_write_barrier();
		pg_atomic_write_u64(&mirror->removals, meta->removals);
	}
	if (!has_missed_changes(mirror, loader))
		return;

	loaded = pg_atomic_read_u32(&mirror->loaded);
	if (meta->code_log_end - position > CODE_LOG_SIZE)
		pg_atomic_write_u32(&mirror->loaded, 0);
	else
		for (; position < meta->code_log_end; position++)
			if (meta->code_log[position % CODE_LOG_SIZE] < loaded)
				(void) mirror_load_group(
					loader, meta->code_log[position % CODE_LOG_SIZE]);

	mirror->log_end = meta->code_log_end;
	pg_write_barrier();
	pg_atomic_write_u64(&mirror->changes, meta->code_changes);
}

/*
 * Brings the mirror up to the store's state, and returns how many groups may
 * be used.  Progress is kept in the mirror, so a backend that is cancelled
 * leaves the rest to the next one.
 */
uint32
mirror_catch_up(Mirror *mirror, const MirrorLoader *loader)
{
	uint32 groups = Min(store_groups(loader->store), mirror->capacity);

	for (;;)
	{
		bool fresh = !has_missed_changes(mirror, loader) &&
					 !has_missed_removals(mirror, loader);
		bool current = true;
		uint32 loaded;

		pg_read_barrier();
		loaded = pg_atomic_read_u32(&mirror->loaded);
		pg_read_barrier();
		if (fresh && loaded >= groups)
			return groups;

		/* Do not queue behind a long load: the pages serve meanwhile. */
		CHECK_FOR_INTERRUPTS();
		if (!fresh || groups - loaded <= LOAD_STEP)
			LWLockAcquire(&mirror->lock, LW_EXCLUSIVE);
		else if (!LWLockConditionalAcquire(&mirror->lock, LW_EXCLUSIVE))
			return loaded;

		replay_log(mirror, loader);
		loaded = pg_atomic_read_u32(&mirror->loaded);
		for (int step = 0; step < LOAD_STEP && loaded < groups && current;
			 step++)
		{
			current = mirror_load_group(loader, loaded);
			loaded += current;
		}
		pg_write_barrier();
		pg_atomic_write_u32(&mirror->loaded, loaded);
		LWLockRelease(&mirror->lock);
		if (!current)
			return loaded;
	}
}
