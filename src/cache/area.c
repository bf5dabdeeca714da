/*
 * area.c
 *	  What the server remembers of each index until it restarts.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "mb/pg_wchar.h"
#include "storage/lwlock.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "cache/area.h"
#include "cache/control.h"
#include "cache/registry.h"

/* A store's searches, which are added to the area when the store goes. */
typedef struct PendingTotals
{
	SearchTotals totals;
	Oid index;
	MemoryContextCallback callback;
} PendingTotals;

AreaReport
area_report(Oid index)
{
	Area *area = registry_find(area_key(index), false);
	AreaReport report = {0};

	if (area == NULL)
		return report;
	report.totals.searches = pg_atomic_read_u64(&area->searches);
	report.totals.nodes_read = pg_atomic_read_u64(&area->nodes_read);
	report.totals.direct_reads = pg_atomic_read_u64(&area->direct_reads);
	for (int kind = 0; kind < EXTENT_KINDS; kind++)
		report.shared_bytes +=
			(Size) area->extents[kind].extent.pages * FPM_PAGE_SIZE;
	report.queries_lack_room =
		pg_atomic_read_u32(&area->extents[EXTENT_QUERIES].lacks_room);
	report.waiting_since =
		(TimestampTz) pg_atomic_read_u64(&area->waiting_since);
	report.audit = area->audit;
	report.failure = area->failure;
	registry_release(area);
	return report;
}

/* An EXTENT_CALIBRATION. */
typedef struct SharedCalibration
{
	LWLock lock;
	TimestampTz at; /* of its audit */
	Calibration calibration;
} SharedCalibration;

/*
 * An audit lapses with the codes that it measured, and with its calibration.
 * One that is stored later wins, except on a standby, whose queries are its
 * own.
 */
static bool
still_applies(const Area *area, const Meta *meta)
{
	return area->audit.generation == meta->generation &&
		   area->extents[EXTENT_CALIBRATION].extent.pages > 0 &&
		   (area->audit.calibrations == meta->calibrations ||
			RecoveryInProgress());
}

Audit
area_audit(const Store *store)
{
	Area *area = registry_open(store, AREA_READ);
	Audit audit = {0};

	if (area == NULL)
		return audit;
	audit = area->audit;
	if (!still_applies(area, &store->meta))
		audit.at = 0;
	registry_release(area);
	return audit;
}

void
area_update_audit(const Store *store, AuditUpdate update, const void *arg)
{
	Area *area = registry_open(store, AREA_WRITE | AREA_CREATE);

	if (area == NULL)
		return;
	update(&area->audit, arg);
	registry_release(area);
}

/* This may run during an abort, so it must not attach to the registry. */
static void
add_totals(void *arg)
{
	const PendingTotals *pending = arg;
	const SearchTotals *totals = &pending->totals;
	Area *area = registry_is_attached()
					 ? registry_find(area_key(pending->index), false)
					 : NULL;

	if (area == NULL)
		return;
	pg_atomic_fetch_add_u64(&area->searches, (int64) totals->searches);
	pg_atomic_fetch_add_u64(&area->nodes_read, (int64) totals->nodes_read);
	if (totals->direct_reads > 0)
		pg_atomic_fetch_add_u64(&area->direct_reads,
								(int64) totals->direct_reads);
	registry_release(area);
}

/* Counts a user's search, and from now on what is read through this store. */
void
area_count_search(Store *store)
{
	if (store->totals == NULL)
	{
		MemoryContext context = GetMemoryChunkContext(store);
		PendingTotals *pending =
			MemoryContextAllocZero(context, sizeof(PendingTotals));
		Area *area = registry_open(store, AREA_CREATE);

		if (area != NULL)
			registry_release(area);
		pending->index = RelationGetRelid(store->index);
		pending->callback =
			(MemoryContextCallback) {.func = add_totals, .arg = pending};
		MemoryContextRegisterResetCallback(context, &pending->callback);
		store->totals = &pending->totals;
	}
	store->totals->searches++;
}

/*
 * Notes that an index has asked for the worker.  Returns true once in a wait
 * that has outlasted the patience, and that seldom in the whole server.
 */
bool
area_note_wait(const Store *store, int64 patience_usecs)
{
	Area *area = registry_open(store, AREA_CREATE);
	uint64 now = GetCurrentTimestamp();
	uint64 since = 0;
	uint64 logged_at;
	bool log;

	if (area == NULL)
		return false;
	logged_at = pg_atomic_read_u64(&cache_control->wait_logged_at);
	log = !pg_atomic_compare_exchange_u64(&area->waiting_since, &since, now) &&
		  now >= Max(since, logged_at) + patience_usecs &&
		  !pg_atomic_exchange_u32(&area->wait_logged, true);
	registry_release(area);
	if (log)
		pg_atomic_write_u64(&cache_control->wait_logged_at, now);
	return log;
}

/* Whoever maintains an index calls this, now and then and at the end. */
void
area_end_wait(Oid index)
{
	Area *area = registry_find(area_key(index), false);

	if (area == NULL)
		return;
	pg_atomic_write_u64(&area->waiting_since, 0);
	pg_atomic_write_u32(&area->wait_logged, false);
	registry_release(area);
}

/* For a permanent or unlogged index, which need not be open any more. */
void
area_note_failure(Oid index, RelFileLocator file, const char *message)
{
	Failure failure = {.at = GetCurrentTimestamp()};
	Area *area;

	memcpy(failure.message, message,
		   pg_mbcliplen(message, (int) strlen(message),
						sizeof(failure.message) - 1));
	area = registry_enter(area_key(index), file);
	if (area == NULL)
		return;
	area->failure = failure;
	registry_release(area);
}

/*
 * The calibration of the latest audit, or NULL.  It is a private copy, which
 * the next call may overwrite.
 */
const Calibration *
area_calibration(const Store *store)
{
	static Calibration copy;
	static TimestampTz copied_at;
	static uint64 copied_build;
	static Oid copied_index;
	TimestampTz at = area_audit(store).at;
	SharedCalibration *shared;

	if (at == 0)
		return NULL;
	if (at == copied_at && store->meta.build_id == copied_build &&
		RelationGetRelid(store->index) == copied_index)
		return &copy;

	shared = extent_pin(store, EXTENT_CALIBRATION);
	if (shared == NULL)
		return NULL;
	LWLockAcquire(&shared->lock, LW_SHARED);
	copy = shared->calibration;
	copied_at = shared->at;
	LWLockRelease(&shared->lock);
	copied_build = store->meta.build_id;
	copied_index = RelationGetRelid(store->index);
	return &copy;
}

static void
init_calibration(void *contents, void *arg)
{
	SharedCalibration *shared = memset(contents, 0, sizeof(SharedCalibration));

	LWLockInitialize(&shared->lock, extents_tranche());
}

/* Call this before noting the audit.  Returns false if there is no room. */
bool
area_set_calibration(const Store *store, const Calibration *calibration,
					 TimestampTz at)
{
	SharedCalibration *shared = extent_pin(store, EXTENT_CALIBRATION);

	if (shared == NULL && extent_is_affordable(store, EXTENT_CALIBRATION,
											   sizeof(SharedCalibration)))
		shared =
			extent_create(store, EXTENT_CALIBRATION, sizeof(SharedCalibration),
						  init_calibration, NULL);
	if (shared == NULL)
		return false;
	LWLockAcquire(&shared->lock, LW_EXCLUSIVE);
	shared->calibration = *calibration;
	shared->at = at;
	LWLockRelease(&shared->lock);
	return true;
}

/*
 * Call this at the end of a build.  The area moves to the new file, so it
 * outlives the old one.
 */
void
area_note_build(Relation index, bool keep_queries)
{
	Area *area = registry_open(store_open(index), AREA_WRITE);

	if (area == NULL)
		return;
	if (!keep_queries)
		registry_retire_extent(area, EXTENT_QUERIES);
	registry_release(area);
}
