/*
 * internals.h
 *	  Our reaches into state that the server keeps for itself.
 *
 * README.md has the reason and the test for each.
 */
#ifndef INTERNALS_H
#define INTERNALS_H

#include "nodes/execnodes.h"
#include "storage/buf_internals.h"
#include "tcop/cmdtag.h"
#include "utils/backend_progress.h"
#include "utils/rel.h"

#include "compat.h"

/* What pg_stat_progress_* shows of this backend. */
typedef struct ProgressReport
{
	ProgressCommandType command;
	Oid target;
	int64 parameters[PGSTAT_NUM_PROGRESS_PARAM];
} ProgressReport;

extern CommandTag top_level_command(void);
extern ProgressReport current_progress_report(void);
extern void relation_show_indexes(Relation table, bool shown);
extern void relation_forget_expressions(Relation index);
extern bool node_runs_index_scan(const PlanState *node,
								 const struct IndexScanDescData *scan);
extern bool block_is_in_shared_buffers(Relation relation, BlockNumber block);

/* These take a shared buffer that is not pinned, so they give only hints. */

static inline void
buffer_prefetch_header(Buffer buffer)
{
	__builtin_prefetch(GetBufferDescriptor(buffer - 1), 1);
}

static inline BlockNumber
buffer_peek_block(Buffer buffer)
{
	return GetBufferDescriptor(buffer - 1)->tag.blockNum;
}

/* Below this usage count a page is read as usual, so that the count rises. */
#define SETTLED_USAGE 3

static inline bool
buffer_peek_is_settled(Buffer buffer)
{
	uint64 state = compat_buffer_state(GetBufferDescriptor(buffer - 1));

	return (state & BM_VALID) &&
		   BUF_STATE_GET_USAGECOUNT(state) >= SETTLED_USAGE;
}

static inline bool
buffer_peek_holds(Buffer buffer, Relation relation, BlockNumber block)
{
	BufferTag tag;

	InitBufferTag(&tag, &RelationLocator(relation), MAIN_FORKNUM, block);
	return BufferTagsEqual(&tag, &GetBufferDescriptor(buffer - 1)->tag);
}

#endif /* INTERNALS_H */
