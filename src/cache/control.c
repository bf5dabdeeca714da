/*
 * control.c
 *	  The little that we keep in the server's main segment.
 *
 * It fits the room that the server leaves spare, so we need no preloading.
 */
#include "postgres.h"

#include "storage/shmem.h"

#include "backend/shared_memory.h"
#include "cache/control.h"
#include "compat.h"

Control *cache_control;

static void
init_control(Control *control)
{
	memset(control, 0, sizeof(Control));
	control->tranche = compat_new_tranche("ooddiskann");
	LWLockInitialize(&control->lock, control->tranche);
	pg_atomic_init_u64(&control->next_sweep, 0);
	pg_atomic_init_u64(&control->charged_pages, 0);
	pg_atomic_init_u32(&control->freed_segments, 0);
	pg_atomic_init_u64(&control->evictions, 0);
	pg_atomic_init_u64(&control->wait_logged_at, 0);
	for (int i = 0; i < MAX_SEGMENTS; i++)
		pg_atomic_init_u32(&control->segments[i].mappers, 0);
}

static void
find_or_create(void *unused)
{
	Control *control;
	bool found;

	LWLockAcquire(AddinShmemInitLock, LW_EXCLUSIVE);
	control = ShmemInitStruct("ooddiskann " SHARED_MEMORY_VERSION,
							  sizeof(Control), &found);
	if (!found)
		init_control(control);
	LWLockRelease(AddinShmemInitLock);

	LWLockRegisterTranche(control->tranche, "ooddiskann");
	cache_control = control;
}

/*
 * Returns false if the lock table has taken the spare room.  We then have no
 * shared memory until the server restarts.
 */
bool
control_attach(void)
{
	static bool tried;

	if (tried)
		return cache_control != NULL;
	tried = true;
	if (!try_shared_memory(find_or_create, NULL))
		ereport(
			LOG, errcode(ERRCODE_OUT_OF_MEMORY),
			errmsg(
				"ooddiskann has no shared memory in which to list its caches"),
			errdetail(
				"Searches give the same answers without them, but slower."),
			errhint(
				"Raise max_locks_per_transaction and restart the server."));
	return cache_control != NULL;
}
