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
#include "search/pager.h"
#include "storage/node_scan.h"
#include "storage/row_list.h"

typedef struct ScanProgress
{
	MemoryContext context;
	Demand demand;
	bool demand_known;
	uint64 limit; /* set by a caller in C, else 0 */

	/* The rest is made anew for each rescan. */
	Store *store; /* NULL until the first row is asked for */
	Recheck *recheck;
	Ranking *ranking;
	Pager *pager; /* if there is an OFFSET, and rows can be late */
	bool ranked_all;

	NodeScan *nodes; /* in place of a ranking, if all rows tie */

	/* Then the listed rows, a page at a time. */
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
	if (progress->pager != NULL)
		pager_end(progress->pager);
	if (progress->ranking != NULL)
	{
		ranking_end(progress->ranking);
		recheck_end(progress->recheck);
	}
	MemoryContextReset(progress->context);
	*progress = (ScanProgress) {.context = progress->context,
								.demand = progress->demand,
								.demand_known = progress->demand_known,
								.limit = progress->limit,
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

/* Has a scan outside any plan search as it would under this LIMIT. */
void
scan_set_limit(IndexScanDesc scan, uint64 limit)
{
	((ScanProgress *) scan->opaque)->limit = limit;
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

static void
start_ranking(IndexScanDesc scan, ScanProgress *progress, const float *query)
{
	const Demand *demand = &progress->demand;
	LateRows late_rows = LATE_SKIPPED;
	uint64 page_size = ALL_ROWS;
	uint64 offset = 0;

	if (!progress->demand_known)
		progress->demand = demand_on_index_scan(scan);
	progress->demand_known = true;

	if (ooddiskann_scan_order == SCAN_RELAXED)
	{
		late_rows = LATE_AT_ONCE;
		page_size = 0;
	}
	else if (progress->limit > 0)
		page_size = progress->limit;
	else if ((demand->kind == DEMAND_OPEN &&
			  ooddiskann_scan_order == SCAN_SKIPPING) ||
			 (demand->kind == DEMAND_FILTERED && !ooddiskann_enable_top_n))
		page_size = 0;
	else
	{
		page_size = demand_rows(demand, &offset);
		late_rows = offset > 0 ? LATE_AT_END : LATE_SKIPPED;
	}

	progress->recheck = recheck_begin(scan);
	progress->ranking = ranking_begin(progress->store, progress->recheck,
									  query, page_size, late_rows);
	if (offset > 0 && !ranking_is_exact(progress->ranking))
	{
		/* A node between us and the Limit relies on the order of all rows. */
		uint64 discarded = demand->direct ? offset : 0;

		progress->pager =
			pager_begin(progress->ranking, progress->recheck, discarded,
						offset - discarded + page_size);
	}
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
		start_ranking(scan, progress, query);
	else
	{
		progress->nodes = palloc(sizeof(NodeScan));
		node_scan_begin(progress->nodes, progress->store, 0,
						progress->store->data_pages);
	}
}

static bool
next_unranked_node(ScanProgress *progress, ItemPointer row)
{
	const DiskNode *node;

	do
		node = node_scan_next(progress->nodes);
	while (node != NULL && !ItemPointerIsValid(&node->row));
	last_scan_counts.pages = progress->nodes->pages;
	if (node != NULL)
		*row = node->row;
	return node != NULL;
}

/* Reads the next page of listed rows, which may have none. */
static bool
next_batch(ScanProgress *progress)
{
	const Store *store = progress->store;

	progress->batch->count = 0;
	progress->position = 0;
	if (BlockNumberIsValid(progress->list_block))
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
		progress->ranked_all = progress->pager
								   ? !pager_next(progress->pager, row)
								   : !ranking_next(progress->ranking, row);
		last_scan_counts = ranking_counts(progress->ranking);
		if (!progress->ranked_all)
			return true;
	}
	if (progress->nodes != NULL && next_unranked_node(progress, row))
		return true;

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
	else if (scan->kill_prior_tuple && progress->ranking != NULL &&
			 progress->pager == NULL && !progress->ranked_all)
		ranking_row_is_dead(progress->ranking);
	found = next_row(progress, &scan->xs_heaptid);
	MemoryContextSwitchTo(caller);
	return found;
}
