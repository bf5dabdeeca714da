/*
 * recheck.c
 *	  A row's exact distance, from the table.
 *
 * xs_recheckorderby would leave this to the executor, but its queue has no
 * memory limit, it computes every row's distance whether or not the order is
 * in doubt, and it cannot tell us that a row has come too late.
 */
#include "postgres.h"

#include <math.h>

#include "access/detoast.h"
#include "access/relscan.h"
#include "access/tableam.h"
#include "catalog/index.h"
#include "catalog/pg_am.h"
#include "executor/executor.h"
#include "utils/datum.h"

#include "backend/internals.h"
#include "compat.h"
#include "search/recheck.h"

/* A later value takes the place of an earlier one. */
#define MEASURED_SLOTS 256

/* The distance of a toasted value. */
typedef struct Measured
{
	Oid toast_table;
	Oid value;
	double distance;
} Measured;

struct Recheck
{
	IndexScanDesc scan;
	MemoryContext context;
	AttrNumber column; /* 0 for an expression */

	/* Made for the first row, since many scans need none. */
	IndexFetchTableData *fetch;
	TupleTableSlot *slot;
	MemoryContext row_context;
	EState *estate; /* for an expression */
	IndexInfo *info;

	/* Made for the first toasted value. */
	Measured *measured;
	Oid function;
	Datum query; /* a copy, since the scan's may be freed first */
	MemoryContextCallback forget;
};

/* The one that last measured a toasted value, while it lives. */
static const Recheck *latest;

Recheck *
recheck_begin(IndexScanDesc scan)
{
	Recheck *recheck = palloc0(sizeof(Recheck));

	recheck->scan = scan;
	recheck->context = CurrentMemoryContext;
	recheck->column = scan->indexRelation->rd_index->indkey.values[0];
	return recheck;
}

Relation
recheck_heap(const Recheck *recheck)
{
	return recheck->scan->heapRelation;
}

static void
prepare(Recheck *recheck)
{
	IndexScanDesc scan = recheck->scan;
	MemoryContext caller = MemoryContextSwitchTo(recheck->context);

	recheck->fetch = compat_begin_fetching(scan->heapRelation);
	recheck->slot = table_slot_create(scan->heapRelation, NULL);
	recheck->row_context = AllocSetContextCreate(
		recheck->context, "ooddiskann recheck", ALLOCSET_DEFAULT_SIZES);
	if (recheck->column == 0)
	{
		recheck->estate = CreateExecutorState();
		recheck->info = BuildIndexInfo(scan->indexRelation);
		GetPerTupleExprContext(recheck->estate)->ecxt_scantuple =
			recheck->slot;
	}
	MemoryContextSwitchTo(caller);
}

static Datum
indexed_value(Recheck *recheck, bool *isnull)
{
	Datum values[INDEX_MAX_KEYS];
	bool nulls[INDEX_MAX_KEYS];

	if (recheck->column != 0)
		return slot_getattr(recheck->slot, recheck->column, isnull);
	ResetPerTupleExprContext(recheck->estate);
	FormIndexDatum(recheck->info, recheck->slot, recheck->estate, values,
				   nulls);
	*isnull = nulls[0];
	return values[0];
}

/*
 * Returns false if the scan cannot see the row.  "dead" may be NULL, and says
 * whether no transaction can.
 */
bool
recheck_fetch(Recheck *recheck, ItemPointerData row, bool *dead)
{
	bool call_again = false;

	if (recheck->fetch == NULL)
		prepare(recheck);
	return table_index_fetch_tuple(recheck->fetch, &row,
								   recheck->scan->xs_snapshot, recheck->slot,
								   &call_again, dead);
}

static void
forget_measured(void *recheck)
{
	if (latest == recheck)
		latest = NULL;
}

/* Returns false if the value is not toasted. */
static bool
identify(Datum value, Measured *measured)
{
	struct varatt_external pointer;

	if (!VARATT_IS_EXTERNAL_ONDISK(DatumGetPointer(value)))
		return false;
	VARATT_EXTERNAL_GET_POINTER(pointer, DatumGetPointer(value));
	measured->toast_table = pointer.va_toastrelid;
	measured->value = pointer.va_valueid;
	return true;
}

static void
remember(Recheck *recheck, Datum value, double distance)
{
	ScanKey key = &recheck->scan->orderByData[0];
	Measured measured = {.distance = distance};

	if (!identify(value, &measured))
		return;
	if (recheck->measured == NULL)
	{
		MemoryContext caller = MemoryContextSwitchTo(recheck->context);

		recheck->function = key->sk_func.fn_oid;
		recheck->query =
			PointerGetDatum(PG_DETOAST_DATUM_COPY(key->sk_argument));
		recheck->measured = palloc0(MEASURED_SLOTS * sizeof(Measured));
		recheck->forget =
			(MemoryContextCallback) {.func = forget_measured, .arg = recheck};
		MemoryContextRegisterResetCallback(recheck->context, &recheck->forget);
		MemoryContextSwitchTo(caller);
	}
	recheck->measured[measured.value % MEASURED_SLOTS] = measured;
	latest = recheck;
}

/*
 * Finds the function's result, if a scan that is still open has lately
 * computed it from the same arguments.  "query" must be detoasted.
 */
bool
recheck_recall(Oid function, Datum value, Datum query, double *distance)
{
	const Measured *known;
	Measured wanted;

	if (latest == NULL || latest->function != function ||
		!identify(value, &wanted))
		return false;
	known = &latest->measured[wanted.value % MEASURED_SLOTS];
	*distance = known->distance;
	return known->value == wanted.value &&
		   known->toast_table == wanted.toast_table &&
		   datumIsEqual(query, latest->query, false, -1);
}

/* The exact bounds of the row last fetched. */
Bounds
recheck_measure(Recheck *recheck)
{
	ScanKey key = &recheck->scan->orderByData[0];
	double distance = NAN;
	MemoryContext caller;
	bool isnull;
	Datum value;

	MemoryContextReset(recheck->row_context);
	caller = MemoryContextSwitchTo(recheck->row_context);
	value = indexed_value(recheck, &isnull);
	if (!isnull)
	{
		distance = DatumGetFloat8(FunctionCall2Coll(
			&key->sk_func, key->sk_collation, value, key->sk_argument));
		remember(recheck, value, distance);
	}
	MemoryContextSwitchTo(caller);
	return bounds_exact(distance);
}

/*
 * Starts loading up to MAX_EXPECTED rows, from disk or into the CPU's cache,
 * so that their misses overlap.  The pages are not even pinned: what we read
 * from them only steers a prefetch.
 */
void
heap_rows_expect(Relation heap, ItemPointerData *rows, int count)
{
	const volatile ItemIdData *items[MAX_EXPECTED];
	Page pages[MAX_EXPECTED];
	int cached = 0;

	if (heap->rd_rel->relam != HEAP_TABLE_AM_OID)
		return;
	for (int i = 0; i < count; i++)
	{
		OffsetNumber offset = ItemPointerGetOffsetNumber(&rows[i]);
		Buffer buffer = PrefetchBuffer(heap, MAIN_FORKNUM,
									   ItemPointerGetBlockNumber(&rows[i]))
							.recent_buffer;

		if (!BufferIsValid(buffer) || offset > MaxHeapTuplesPerPage)
			continue;
		if (!BufferIsLocal(buffer))
			buffer_prefetch_header(buffer);
		pages[cached] = BufferGetPage(buffer);
		items[cached] = PageGetItemId(pages[cached], offset);
		__builtin_prefetch(pages[cached++]);
	}
	for (int i = 0; i < cached; i++)
	{
		Size start = items[i]->lp_off;
		Size end = Min(start + items[i]->lp_len, BLCKSZ);

		for (Size offset = start; offset < end; offset += 64)
			__builtin_prefetch(pages[i] + offset);
	}
}

/* Drops the pins; the memory goes with its context. */
void
recheck_end(Recheck *recheck)
{
	if (recheck->fetch == NULL)
		return;
	ExecDropSingleTupleTableSlot(recheck->slot);
	table_index_fetch_end(recheck->fetch);
	if (recheck->estate != NULL)
		FreeExecutorState(recheck->estate);
}
