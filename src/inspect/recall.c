/*
 * recall.c
 *	  ooddiskann_recall(): real index scans against one exact pass.
 *
 * Both sides use the operator's own function, and a row counts if it is no
 * farther than the exact k-th, so any of tied rows will do.  Each partition is
 * scanned for k rows, as a query on the whole table might.
 */
#include "postgres.h"

#include "access/genam.h"
#include "catalog/index.h"
#include "executor/executor.h"
#include "lib/binaryheap.h"
#include "miscadmin.h"
#include "utils/float.h"
#include "utils/guc.h"
#include "utils/lsyscache.h"
#include "utils/snapmgr.h"

#include "catalog/options.h"
#include "compat.h"
#include "executor/scan.h"
#include "inspect/open_index.h"
#include "inspect/result.h"

#define MAX_QUERIES 1000
#define MAX_K 10000

/* A large k takes fewer queries, so as to keep no more distances than this. */
#define MAX_DISTANCES 1000000

typedef struct Measurement
{
	OpenIndex target;
	Snapshot snapshot;
	Metric metric;
	FmgrInfo distance;
	int k;
	int count;
	Datum *queries;
	binaryheap **nearest; /* for each query, the exact k least distances */
	int *found; /* and the rows of index scans that are within them */

	/* For computing a fetched row's indexed value. */
	IndexInfo *info;
	EState *executor;
	TupleTableSlot *slot;
} Measurement;

/* In SQL's order, where NaN is the greatest. */
static int
compare_distances(Datum a, Datum b, void *arg)
{
	return float8_cmp_internal(DatumGetFloat8(a), DatumGetFloat8(b));
}

static bool
is_within(Datum distance, binaryheap *nearest)
{
	return compare_distances(distance, binaryheap_first(nearest), NULL) <= 0;
}

static void
keep_least(binaryheap *nearest, Datum distance)
{
	if (nearest->bh_size < nearest->bh_space)
		binaryheap_add(nearest, distance);
	else if (is_within(distance, nearest))
		binaryheap_replace_first(nearest, distance);
}

static void
score_row(Relation index, ItemPointer row, Datum *values, bool *isnull,
		  bool alive, void *arg)
{
	Measurement *run = arg;
	Datum vector;

	CHECK_FOR_INTERRUPTS();
	if (isnull[0])
		return;
	vector = PointerGetDatum(PG_DETOAST_DATUM(values[0]));
	for (int i = 0; i < run->count; i++)
		keep_least(run->nearest[i],
				   FunctionCall2(&run->distance, vector, run->queries[i]));
	if (vector != values[0])
		pfree(DatumGetPointer(vector));
}

/* The distance of the row in the slot; false if its vector is NULL. */
static bool
fetched_distance(Measurement *run, Datum query, Datum *distance)
{
	MemoryContext caller;
	Datum vector;
	bool isnull;

	ResetPerTupleExprContext(run->executor);
	FormIndexDatum(run->info, run->slot, run->executor, &vector, &isnull);
	if (isnull)
		return false;
	caller = MemoryContextSwitchTo(GetPerTupleMemoryContext(run->executor));
	*distance = FunctionCall2(&run->distance, vector, query);
	MemoryContextSwitchTo(caller);
	return true;
}

/* Counts the right rows among those that LIMIT would take. */
static int
count_found(Measurement *run, IndexScanDesc scan, int number)
{
	binaryheap *exact = run->nearest[number];
	Datum query = run->queries[number];
	Datum distance;
	ScanKeyData key;
	int found = 0;

	ScanKeyEntryInitializeWithInfo(&key, SK_ORDER_BY, 1, run->metric,
								   InvalidOid, InvalidOid, &run->distance,
								   query);
	index_rescan(scan, NULL, 0, &key, 1);
	for (int taken = 0; taken < exact->bh_size; taken++)
	{
		CHECK_FOR_INTERRUPTS();
		if (!index_getnext_slot(scan, ForwardScanDirection, run->slot) ||
			!fetched_distance(run, query, &distance))
			break;

		/* Our scans leave no reordering to the executor. */
		Assert(!scan->xs_recheckorderby);
		found += is_within(distance, exact);
	}
	return found;
}

static void
score_table(Measurement *run)
{
	scan_indexed_table(&run->target, run->snapshot, score_row, run);
}

static void
run_scans(Measurement *run)
{
	IndexScanDesc scan;

	run->info = BuildIndexInfo(run->target.index);
	run->executor = CreateExecutorState();
	run->slot = table_slot_create(run->target.heap, NULL);
	GetPerTupleExprContext(run->executor)->ecxt_scantuple = run->slot;

	scan = compat_index_beginscan(run->target.heap, run->target.index,
								  run->snapshot, 0, 1);
	scan_set_limit(scan, run->k);
	for (int i = 0; i < run->count; i++)
		run->found[i] += count_found(run, scan, i);
	index_endscan(scan);

	ExecDropSingleTupleTableSlot(run->slot);
	FreeExecutorState(run->executor);
}

static void
for_each_leaf(Measurement *run, List *leaves, void (*step)(Measurement *run))
{
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann recall", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	ListCell *cell;

	foreach (cell, leaves)
	{
		run->target =
			open_index(lfirst_oid(cell), ACCESS_ROWS, AccessShareLock);
		become_index_owner(&run->target);
		step(run);
		close_index(&run->target);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
}

/* A table without vectors has none to miss. */
static double
share_found(const Measurement *run)
{
	int wanted = run->nearest[0]->bh_size;
	double found = 0;

	if (wanted == 0)
		return 1;
	for (int i = 0; i < run->count; i++)
		found += Min(run->found[i], wanted);
	return found / wanted / run->count;
}

static void
prepare(Measurement *run, Relation index, Oid relation)
{
	Shape shape = store_open(index)->meta.shape;
	Oid type = index->rd_opcintype[0];
	Oid operator=
		get_opfamily_member(index->rd_opfamily[0], type, type, shape.metric);
	Sample queries =
		read_queries(relation, option_query_sample_column(index), shape.dims,
					 KEEP_REPEATS, Min(MAX_QUERIES, MAX_DISTANCES / run->k));

	if (!OidIsValid(operator))
		store_corrupt(index, META_BLOCK,
					  "The metric is not that of the operator class.");
	fmgr_info(get_opcode(operator), &run->distance);
	run->metric = shape.metric;
	run->count = (int) queries.count;
	run->queries = palloc(run->count * sizeof(Datum));
	run->nearest = palloc(run->count * sizeof(binaryheap *));
	run->found = palloc0(run->count * sizeof(int));
	for (Size i = 0; i < queries.count; i++)
	{
		run->queries[i] = vector_to_datum(
			type, queries.vectors + i * shape.dims, shape.dims);
		run->nearest[i] = binaryheap_allocate(run->k, compare_distances, NULL);
	}
	pfree(queries.vectors);
}

PG_FUNCTION_INFO_V1(ooddiskann_recall);

Datum
ooddiskann_recall(PG_FUNCTION_ARGS)
{
	Measurement run = {.k = PG_GETARG_INT32(2),
					   .snapshot = GetActiveSnapshot()};
	OpenIndex first;
	List *leaves;

	if (run.k < 1 || run.k > MAX_K)
		ereport(ERROR, errcode(ERRCODE_INVALID_PARAMETER_VALUE),
				errmsg("cannot measure recall at k = %d", run.k),
				errhint("Choose k from 1 to %d.", MAX_K));
	leaves = index_leaves(PG_GETARG_OID(0), ACCESS_ROWS);
	if (leaves == NIL)
		PG_RETURN_FLOAT8(1);

	/* Its locks last between the passes, as index_leaves() makes others'. */
	first = open_index(linitial_oid(leaves), ACCESS_ROWS, AccessShareLock);
	prepare(&run, first.index, PG_GETARG_OID(1));
	for_each_leaf(&run, leaves, score_table);
	for_each_leaf(&run, leaves, run_scans);
	close_index(&first);
	PG_RETURN_FLOAT8(share_found(&run));
}
