/*
 * page_filter.c
 *	  Finding the table's pages on which some row passes a scan's filter.
 *
 * The executor filters rows after it has fetched them, so a filter that hardly
 * anything passes would have it fetch the whole table in random order.  One
 * sequential scan tells which rows are not worth returning.  It marks pages,
 * since a page is all that a row shares with the root of its HOT chain; the
 * executor still tests each row that it gets.
 *
 * No callback shows an access method the filter, so we note each plan as it
 * starts and look there.  A scan that finds none goes without.
 */
#include "postgres.h"

#include "access/relscan.h"
#include "access/tableam.h"
#include "catalog/pg_am.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "storage/bufmgr.h"
#include "utils/rel.h"

#include "search/page_filter.h"
#include "search/search.h"

/* A filter that costs more operators than this is not tried on every row. */
#define MAX_FILTER_COST 50

/* Give up once one page in this many has been marked. */
#define USELESS_SHARE 2

/* It lives, and leaves the list, with the executor's memory. */
typedef struct RunningPlan
{
	dlist_node link;
	PlanState *top;
	MemoryContextCallback forget;
} RunningPlan;

typedef struct NodeSearch
{
	IndexScanDesc scan;
	PlanState *node;
} NodeSearch;

static dlist_head running_plans = DLIST_STATIC_INIT(running_plans);
static ExecutorStart_hook_type previous_start;

static void
forget_plan(void *plan)
{
	dlist_delete(&((RunningPlan *) plan)->link);
}

static void
note_plan(QueryDesc *query, int flags)
{
	MemoryContext context;
	RunningPlan *plan;

	(previous_start ? previous_start : standard_ExecutorStart)(query, flags);

	context = query->estate->es_query_cxt;
	plan = MemoryContextAlloc(context, sizeof(RunningPlan));
	*plan = (RunningPlan) {.top = query->planstate,
						   .forget = {.func = forget_plan, .arg = plan}};
	MemoryContextRegisterResetCallback(context, &plan->forget);
	dlist_push_head(&running_plans, &plan->link);
}

void
page_filter_init(void)
{
	previous_start = ExecutorStart_hook;
	ExecutorStart_hook = note_plan;
}

static bool
find_node(PlanState *node, void *arg)
{
	NodeSearch *search = arg;

	if (!IsA(node, IndexScanState) ||
		((IndexScanState *) node)->iss_ScanDesc != search->scan)
		return planstate_tree_walker(node, find_node, search);
	search->node = node;
	return true;
}

/* The executor's node for a scan, or NULL. */
static PlanState *
node_of(IndexScanDesc scan)
{
	NodeSearch search = {scan, NULL};
	dlist_iter iter;

	dlist_foreach (iter, &running_plans)
	{
		RunningPlan *plan = dlist_container(RunningPlan, link, iter.cur);

		if (GetMemoryChunkContext(plan) == GetMemoryChunkContext(scan) &&
			find_node(plan->top, &search))
			break;
	}
	return search.node;
}

/*
 * Is it cheap, and sure to say the same of a row when asked again?  Like a
 * B-tree's scan keys, we trust a stable function for the life of a cursor.
 */
static bool
may_run_early(List *filter)
{
	QualCost cost;

	if (filter == NIL || contain_subplans((Node *) filter) ||
		contain_volatile_functions((Node *) filter))
		return false;
	cost_qual_eval(&cost, filter, NULL);
	return cost.per_tuple <= MAX_FILTER_COST * cpu_operator_cost;
}

/* The node is waiting for our next row, so its expression context is idle. */
static bool
mark_blocks(IndexScanDesc scan, PlanState *node, NodeSet *blocks)
{
	ExprContext *context = node->ps_ExprContext;
	TupleTableSlot *waiting = context->ecxt_scantuple;
	TupleTableSlot *slot = table_slot_create(scan->heapRelation, NULL);
	TableScanDesc table = table_beginscan_strat(
		scan->heapRelation, scan->xs_snapshot, 0, NULL, true, false);
	bool useful = true;

	context->ecxt_scantuple = slot;
	while (useful && table_scan_getnextslot(table, ForwardScanDirection, slot))
	{
		BlockNumber block = ItemPointerGetBlockNumber(&slot->tts_tid);

		CHECK_FOR_INTERRUPTS();
		if (!ExecQualAndReset(node->qual, context))
			continue;
		(void) node_set_add(blocks, block);
		useful = blocks->count <= blocks->limit / USELESS_SHARE;
	}
	context->ecxt_scantuple = waiting;
	ExecDropSingleTupleTableSlot(slot);
	table_endscan(table);
	return useful;
}

/*
 * Returns the blocks that hold a visible row which passes the scan's filter.
 * Returns NULL if that cannot be known, or would save little of the work of
 * fetching "rows" rows.
 */
NodeSet *
page_filter_run(IndexScanDesc scan, uint64 rows)
{
	PlanState *node = node_of(scan);
	BlockNumber length;
	NodeSet *blocks;

	/*
	 * The planner drops what an index's predicate implies, even row security,
	 * so the rest of the filter must not see the rows outside it.
	 */
	if (node == NULL || !may_run_early(node->plan->qual) ||
		RelationGetIndexPredicate(scan->indexRelation) != NIL ||
		scan->heapRelation->rd_rel->relam != HEAP_TABLE_AM_OID)
		return NULL;

	/* Later blocks hold only rows that are newer than the snapshot. */
	length = RelationGetNumberOfBlocks(scan->heapRelation);
	if (length > rows)
		return NULL;
	blocks = palloc(sizeof(NodeSet));
	*blocks = node_set_make(current_allocator(), length, 32);
	return mark_blocks(scan, node, blocks) ? blocks : NULL;
}
