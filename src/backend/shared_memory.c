/*
 * shared_memory.c
 *	  Asking for shared memory that we can do without.
 */
#include "postgres.h"

#include <sys/statvfs.h>

#include "miscadmin.h"
#include "storage/lwlock.h"
#include "storage/shmem.h"
#include "utils/resowner.h"
#include "utils/wait_event.h"

#include "backend/shared_memory.h"

/* Where shm_open() puts its files. */
#define SHM_DIRECTORY "/dev/shm"

/* The server's own parallel queries keep half of it, or this if it is less. */
#define MAX_RESERVE_KILOBYTES (1024 * 1024)

/*
 * Runs "work", and returns false if the system refuses it shared memory.  It
 * may call ShmemInitStruct(), dsm_create() and the functions of dsa.h and
 * dshash.h, and must pin the mappings that it keeps.  Hold no LWLock.
 *
 * The server has no way to ask but to raise an error, and parallel mode and a
 * commit allow no subtransaction.  Those functions fail before they change
 * anything shared, and leave only LWLocks, a wait event and the descriptors of
 * segments behind, so we release these as an abort would.
 */
bool
try_shared_memory(void (*work)(void *arg), void *arg)
{
	MemoryContext context = CurrentMemoryContext;
	ResourceOwner caller = CurrentResourceOwner;
	ResourceOwner owner = ResourceOwnerCreate(caller, "ooddiskann segment");
	volatile bool granted = false;

	Assert(InterruptHoldoffCount == 0);
	CurrentResourceOwner = owner;
	PG_TRY();
	{
		work(arg);
		granted = true;
	}
	PG_CATCH();
	{
		CurrentResourceOwner = caller;
		if (ERRCODE_TO_CATEGORY(geterrcode()) == ERRCODE_OPERATOR_INTERVENTION)
			PG_RE_THROW();
		MemoryContextSwitchTo(context);
		FlushErrorState();
		LWLockReleaseAll();
		pgstat_report_wait_end();
	}
	PG_END_TRY();
	CurrentResourceOwner = caller;

	/* It has no locks, and outside a transaction no parent for that phase. */
	ResourceOwnerRelease(owner, RESOURCE_RELEASE_BEFORE_LOCKS, false, false);
	ResourceOwnerRelease(owner, RESOURCE_RELEASE_AFTER_LOCKS, false, false);
	ResourceOwnerDelete(owner);
	return granted;
}

typedef struct SegmentRequest
{
	Size size;
	dsm_segment *segment;
} SegmentRequest;

static void
create_segment(void *arg)
{
	SegmentRequest *request = arg;

	request->segment = dsm_create(request->size, 0);
	dsm_pin_mapping(request->segment);
}

/* Like dsm_create(), but returns NULL if the system refuses. */
dsm_segment *
try_dsm_create(Size size)
{
	SegmentRequest request = {.size = size};

	if (!try_shared_memory(create_segment, &request))
		return NULL;

	/* This hands the segment to the caller's resource owner. */
	dsm_unpin_mapping(request.segment);
	return request.segment;
}

/* Logs that a cache has been refused. */
void
report_shared_memory_refusal(const char *message)
{
	ereport(LOG, errcode(ERRCODE_OUT_OF_MEMORY),
			errmsg_internal("%s", message),
			errdetail("Searches give the same answers without it, but slower. "
					  "Part of /dev/shm is left to parallel queries."),
			errhint("Enlarge /dev/shm; in Docker, use --shm-size."));
}

/* Is it part of min_dynamic_shared_memory? */
bool
segment_is_in_main_region(dsm_segment *segment)
{
	return ShmemAddrIsValid(dsm_segment_address(segment));
}

/*
 * The kilobytes that we may still take for good, which is negative when the
 * server is already short.  Parallel queries fail if they find no room.
 */
int64
shared_memory_to_spare(void)
{
	struct statvfs status;
	int64 size;

	/* A tmpfs without a limit claims to have no blocks. */
	if (dynamic_shared_memory_type != DSM_IMPL_POSIX ||
		statvfs(SHM_DIRECTORY, &status) != 0 || status.f_blocks == 0)
		return PG_INT64_MAX;
	size = (int64) (status.f_blocks * status.f_frsize / 1024);
	return (int64) (status.f_bavail * status.f_frsize / 1024) -
		   Min(size / 2, MAX_RESERVE_KILOBYTES);
}
