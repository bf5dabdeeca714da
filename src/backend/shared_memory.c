/*
 * shared_memory.c
 *	  Asking for dynamic shared memory that we can do without.
 */
#include "postgres.h"

#include <sys/statvfs.h>

#include "miscadmin.h"
#include "utils/resowner.h"

#include "backend/shared_memory.h"

/* Where shm_open() puts its files. */
#define SHM_DIRECTORY "/dev/shm"

/* The server's own parallel queries keep half of it, or this if it is less. */
#define MAX_RESERVE_KILOBYTES (1024 * 1024)

/*
 * Like dsm_create(), but returns NULL if the system refuses.
 *
 * Parallel mode allows no subtransaction, and none is needed: the refusal
 * comes with no lock held, and leaves only the segment's descriptor behind,
 * which a resource owner of our own collects.
 */
dsm_segment *
try_dsm_create(Size size)
{
	MemoryContext context = CurrentMemoryContext;
	uint32 holdoffs = InterruptHoldoffCount;
	ResourceOwner caller = CurrentResourceOwner;
	ResourceOwner owner = ResourceOwnerCreate(caller, "ooddiskann segment");
	dsm_segment *volatile segment = NULL;

	CurrentResourceOwner = owner;
	PG_TRY();
	{
		segment = dsm_create(size, DSM_CREATE_NULL_IF_MAXSEGMENTS);
	}
	PG_CATCH();
	{
		CurrentResourceOwner = caller;
		if (ERRCODE_TO_CATEGORY(geterrcode()) == ERRCODE_OPERATOR_INTERVENTION)
			PG_RE_THROW();
		MemoryContextSwitchTo(context);
		FlushErrorState();
		InterruptHoldoffCount = holdoffs;
	}
	PG_END_TRY();
	CurrentResourceOwner = caller;

	/* This hands the segment to the caller's resource owner. */
	if (segment != NULL)
	{
		dsm_pin_mapping(segment);
		dsm_unpin_mapping(segment);
	}
	ResourceOwnerRelease(owner, RESOURCE_RELEASE_BEFORE_LOCKS, false, false);
	ResourceOwnerRelease(owner, RESOURCE_RELEASE_LOCKS, false, false);
	ResourceOwnerRelease(owner, RESOURCE_RELEASE_AFTER_LOCKS, false, false);
	ResourceOwnerDelete(owner);
	return segment;
}

/* Is it part of min_dynamic_shared_memory?  dsm.c gives those odd handles. */
bool
segment_is_in_main_region(dsm_segment *segment)
{
	return (dsm_segment_handle(segment) & 1) != 0;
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
