/*
 * scan.c
 *	  Index scans: rows with nodes by distance, then NaN distances, then NULLs.
 *
 * A scan holds no pin on the index between rows and VACUUM never waits for
 * it.  That is safe under an MVCC snapshot, which cannot see a row that has
 * taken over a node or a heap slot since.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "utils/memutils.h"
#include "utils/snapmgr.h"

#include "catalog/settings.h"
#include "compat.h"
#include "executor/demand.h"
#include "executor/index_query.h"
#include "executor/scan.h"
#include "search/ranking.h"
#include "storage/row_list.h"

typedef struct ScanProgress
{
	MemoryContext context;
	Demand demand;
	bool demand_known;

	/* The rest is made anew for each rescan. */
	Store *store; /* NULL until the first row is asked for */
	Ranking *ranking;
	bool ranked_all;

	/* Rows that need no ranking come a page at a time. */
	uint32 data_page;
	int next_list;
	BlockNumber list_block;
	RowPage *batch;
	int position;
} ScanProgress;

IndexScanDesc
oodbeginscan(Relation index, int nkeys, int norderbys)
{
	IndexScanDesc scan = RelationGetIndexScan(index, nkeys, norderbys);
	ScanProgress *progress = palloc0(sizeof(ScanProgress));

	progress->context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann scan", ALLOCSET_DEFAULT_SIZES);
	scan->opaque = progress;
	scan->xs_recheck = false;
	scan->xs_recheckorderby = false;
	return scan;
}

static void
reset(ScanProgress *progress)
{
	if (progress->ranking != NULL)
		ranking_end(progress->ranking);
	MemoryContextReset(progress->context);
	*progress = (ScanProgress) {.context = progress->context,
								.demand = progress->demand,
								.demand_known = progress->demand_known,
								.list_block = InvalidBlockNumber};
}

void
oodrescan(IndexScanDesc scan, ScanKey keys, int nkeys, ScanKey orderbys,
		  int norderbys)
{
	reset(scan->opaque);
	if (orderbys != NULL && scan->numberOfOrderBys > 0)
		memmove(scan->orderByData, orderbys,
				scan->numberOfOrderBys * sizeof(ScanKeyData));
}

void
oodendscan(IndexScanDesc scan)
{
	ScanProgress *progress = scan->opaque;

	reset(progress);
	MemoryContextDelete(progress->context);
	pfree(progress);
}

static void
check_scan(IndexScanDesc scan)
{
	const char *name = RelationGetRelationName(scan->indexRelation);

	if (scan->numberOfOrderBys != 1)
		ereport(ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
				errmsg("index \"%s\" cannot be scanned by %d distances", name,
					   scan->numberOfOrderBys),
				errhint("Order by the distance from exactly one vector."));
	if (!IsMVCCSnapshot(scan->xs_snapshot))
		ereport(
			ERROR, errcode(ERRCODE_FEATURE_NOT_SUPPORTED),
			errmsg("index \"%s\" can only be scanned with an MVCC snapshot",
				   name));
}

/*
 * The rows that the scan must return, if the table has them.  Where the
 * planner could not avoid a filter above us, that is all of them.
 */
static uint64
promised_rows(IndexScanDesc scan, ScanProgress *progress)
{
	const Demand *demand = &progress->demand;

	if (!progress->demand_known)
		progress->demand = demand_on_index_scan(scan);
	progress->demand_known = true;
	if (demand->kind == DEMAND_OPEN)
		return ooddiskann_scan_order == SCAN_STRICT ? ALL_ROWS : 0;
	if (demand->kind == DEMAND_FILTERED && !ooddiskann_enable_top_n)
		return 0;
	return demand_rows(demand);
}

/* Makes no ranking if every row is at the same distance. */
static void
start(IndexScanDesc scan, ScanProgress *progress)
{
	ScanKey key = &scan->orderByData[0];
	float *query;

	check_scan(scan);
	compat_count_search(scan);
	progress->store = store_open(scan->indexRelation);
	progress->store->snapshot = scan->xs_snapshot;
	query = index_query_begin(
		progress->store,
		(NullableDatum) {key->sk_argument, (key->sk_flags & SK_ISNULL) != 0});
	if (query != NULL && progress->store->frame.centre != NULL)
		progress->ranking = ranking_begin(scan, progress->store, query,
										  promised_rows(scan, progress));
}

static void
batch_node_rows(ScanProgress *progress, uint32 data_page)
{
	const Layout *layout = &progress->store->layout;
	RowPage *batch = progress->batch;
	PGAlignedBlock copy;

	if (!store_copy_nodes(progress->store, data_page, copy.data))
		return;
	last_scan_counts.pages++;
	for (uint32 slot = 0; slot < layout->page_nodes; slot++)
	{
		const DiskNode *node = page_node(copy.data, layout, slot);

		if (ItemPointerIsValid(&node->row))
			batch->rows[batch->count++] = node->row;
	}
}

/* Reads the next page of unranked rows, which may have none. */
static bool
next_batch(ScanProgress *progress)
{
	const Store *store = progress->store;

	progress->batch->count = 0;
	progress->position = 0;
	if (progress->ranking == NULL && progress->data_page < store->data_pages)
		batch_node_rows(progress, progress->data_page++);
	else if (BlockNumberIsValid(progress->list_block))
		progress->list_block =
			row_list_read(store, progress->list_block, progress->batch);
	else if (progress->next_list < ROW_LISTS)
		progress->list_block = store->meta.lists[progress->next_list++].first;
	else
		return false;
	return true;
}

static bool
next_row(ScanProgress *progress, ItemPointer row)
{
	if (progress->ranking != NULL && !progress->ranked_all)
	{
		progress->ranked_all = !ranking_next(progress->ranking, row);
		last_scan_counts = ranking_counts(progress->ranking);
		if (!progress->ranked_all)
			return true;
	}

	if (progress->batch == NULL)
		progress->batch = palloc0(PAGE_CAPACITY);
	while (progress->position == progress->batch->count)
		if (!next_batch(progress))
			return false;
	*row = progress->batch->rows[progress->position++];
	return true;
}

bool
oodgettuple(IndexScanDesc scan, ScanDirection direction)
{
	ScanProgress *progress = scan->opaque;
	MemoryContext caller = MemoryContextSwitchTo(progress->context);
	bool found;

	if (progress->store == NULL)
		start(scan, progress);
	found = next_row(progress, &scan->xs_heaptid);
	MemoryContextSwitchTo(caller);
	return found;
}
