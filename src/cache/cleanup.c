/*
 * cleanup.c
 *	  Removing the areas of indexes whose files have gone.
 *
 * The server tells an access method nothing of a DROP, so we watch the files
 * that transactions delete.  cache_sweep() finds what we cannot see there.
 */
#include "postgres.h"

#include <sys/stat.h>

#include "access/xact.h"
#include "catalog/objectaccess.h"
#include "catalog/pg_database.h"
#include "catalog/storage.h"
#include "utils/timestamp.h"

#include "cache/cleanup.h"
#include "cache/control.h"
#include "cache/registry.h"

/*
 * A sweep takes a system call for each area.  So it puts off the next one, for
 * all backends, by this long for each whole batch.
 */
#define SWEEP_BATCH 100
#define SWEEP_BATCH_USECS 100000

typedef struct AreaFile
{
	AreaKey key;
	RelFileLocator file;
} AreaFile;

/* Lists areas: all of them, unless one of the first two fields is set. */
typedef struct AreaFilter
{
	Oid database;
	RelFileLocator *files; /* sorted */
	int nfiles;
	List *found; /* of AreaFile */
} AreaFilter;

static object_access_hook_type next_object_access_hook;

/* The server announces DROP DATABASE before it has decided to allow it. */
static Oid doomed_database;

static int
compare_files(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(RelFileLocator));
}

static void
note_if_matching(Area *area, void *arg)
{
	AreaFilter *filter = arg;
	AreaFile *match;

	if ((OidIsValid(filter->database) &&
		 area->key.database != filter->database) ||
		(filter->files != NULL &&
		 bsearch(&area->file, filter->files, filter->nfiles,
				 sizeof(RelFileLocator), compare_files) == NULL))
		return;
	match = palloc(sizeof(AreaFile));
	*match = (AreaFile) {area->key, area->file};
	filter->found = lappend(filter->found, match);
}

/*
 * Removes the areas that pass the filter and "test", which may be NULL, and
 * runs with no lock held.  Returns how many passed the filter.
 */
static int
remove_areas(AreaFilter filter, bool (*test)(RelFileLocator file))
{
	ListCell *cell;
	int count;

	registry_visit(note_if_matching, &filter);
	foreach (cell, filter.found)
	{
		const AreaFile *match = lfirst(cell);

		if (test == NULL || test(match->file))
			registry_remove(match->key, match->file);
	}
	count = list_length(filter.found);
	list_free_deep(filter.found);
	return count;
}

/* A dropped relation's file is emptied at once and unlinked later. */
static bool
is_gone(RelFileLocator file)
{
	char *path = compat_relation_path(file, -1);
	struct stat status;
	bool gone =
		stat(path, &status) == 0 ? status.st_size == 0 : errno == ENOENT;

	pfree(path);
	return gone;
}

/*
 * Removes the areas whose files went without our noticing: by WAL replay, or
 * in a backend that had not loaded this library.
 */
void
cache_sweep(void)
{
	uint64 now = GetCurrentTimestamp();
	int areas;

	if (!control_attach() ||
		now < pg_atomic_read_u64(&cache_control->next_sweep))
		return;
	areas = remove_areas((AreaFilter) {0}, is_gone);
	pg_atomic_write_u64(&cache_control->next_sweep,
						areas < SWEEP_BATCH
							? 0
							: now + (uint64) (areas / SWEEP_BATCH) *
										SWEEP_BATCH_USECS);
	segments_unmap_freed();
}

/* Removes the areas of the files that this (sub)transaction's end drops. */
static void
remove_dropped(bool at_commit)
{
	AreaFilter filter = {0};

	/* Only we can have made an area for a file that our abort drops. */
	if (!at_commit && !registry_is_attached())
		return;
	filter.nfiles = smgrGetPendingDeletes(at_commit, &filter.files);
	if (filter.nfiles == 0)
		return;
	qsort(filter.files, filter.nfiles, sizeof(RelFileLocator), compare_files);
	(void) remove_areas(filter, NULL);
	pfree(filter.files);
}

static void
at_transaction_end(XactEvent event, void *arg)
{
	if (event == XACT_EVENT_PRE_COMMIT || event == XACT_EVENT_PRE_PREPARE)
		remove_dropped(true);
	else if (event == XACT_EVENT_ABORT)
		remove_dropped(false);
	if (event == XACT_EVENT_PRE_COMMIT && OidIsValid(doomed_database))
		(void) remove_areas((AreaFilter) {.database = doomed_database}, NULL);
	doomed_database = InvalidOid;

	segments_unmap_freed();
}

static void
at_subtransaction_end(SubXactEvent event, SubTransactionId ending,
					  SubTransactionId parent, void *arg)
{
	if (event == SUBXACT_EVENT_ABORT_SUB)
		remove_dropped(false);
}

static void
at_object_access(ObjectAccessType access, Oid catalog, Oid object, int sub_id,
				 void *arg)
{
	if (next_object_access_hook)
		next_object_access_hook(access, catalog, object, sub_id, arg);
	if (access == OAT_DROP && catalog == DatabaseRelationId)
		doomed_database = object;
}

void
cache_cleanup_init(void)
{
	RegisterXactCallback(at_transaction_end, NULL);
	RegisterSubXactCallback(at_subtransaction_end, NULL);
	next_object_access_hook = object_access_hook;
	object_access_hook = at_object_access;
}
