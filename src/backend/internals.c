/*
 * internals.c
 *	  Our reaches into state that the server keeps for itself.
 */
#include "postgres.h"

#include "tcop/pquery.h"
#include "utils/backend_status.h"

#include "backend/internals.h"
#include "compat.h"

/* That of the client's statement, even inside a function that it calls. */
CommandTag
top_level_command(void)
{
	return ActivePortal ? ActivePortal->commandTag : CMDTAG_UNKNOWN;
}

ProgressReport
current_progress_report(void)
{
	ProgressReport report = {.command = PROGRESS_COMMAND_INVALID};

	if (MyBEEntry == NULL)
		return report;
	report.command = MyBEEntry->st_progress_command;
	report.target = MyBEEntry->st_progress_command_target;
	memcpy(report.parameters, MyBEEntry->st_progress_param,
		   sizeof(report.parameters));
	return report;
}

/*
 * Sets whether the planner looks for a table's indexes, until its relcache
 * entry is rebuilt.  Show them again before anything is executed.
 */
void
relation_show_indexes(Relation table, bool shown)
{
	table->rd_rel->relhasindex = shown;
}

/*
 * The relcache keeps an index's expressions with their SQL functions inlined,
 * by the search path of whoever first asked.  It hands out only copies, so we
 * can make it start afresh.
 */
void
relation_forget_expressions(Relation index)
{
	index->rd_indexprs = NIL;
	index->rd_indpred = NIL;
}

bool
node_runs_index_scan(const PlanState *node,
					 const struct IndexScanDescData *scan)
{
	return IsA(node, IndexScanState) &&
		   ((const IndexScanState *) node)->iss_ScanDesc == scan;
}

/* Unlike PrefetchBuffer(), this starts no read of a block that is not. */
bool
block_is_in_shared_buffers(Relation relation, BlockNumber block)
{
	BufferTag tag;
	LWLock *lock;
	uint32 hash;
	int buffer;

	InitBufferTag(&tag, &RelationLocator(relation), MAIN_FORKNUM, block);
	hash = BufTableHashCode(&tag);
	lock = BufMappingPartitionLock(hash);
	LWLockAcquire(lock, LW_SHARED);
	buffer = BufTableLookup(&tag, hash);
	LWLockRelease(lock);
	return buffer >= 0;
}
