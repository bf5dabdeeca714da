/*
 * compat.h
 *	  Every difference between PostgreSQL 15, 16, 17 and 18 that we meet.
 *
 * The rest of the code is written against the newest spelling.
 */
#ifndef COMPAT_H
#define COMPAT_H

#if PG_VERSION_NUM < 150000
#error "ooddiskann needs PostgreSQL 15 or later"
#endif

#include "access/amapi.h"
#include "access/htup_details.h"
#include "access/relscan.h"
#include "commands/vacuum.h"
#include "common/relpath.h"
#include "miscadmin.h"
#include "nodes/pathnodes.h"
#include "nodes/tidbitmap.h"
#include "optimizer/appendinfo.h"
#include "pgstat.h"
#include "storage/bufmgr.h"
#include "storage/fd.h"
#include "storage/lmgr.h"
#include "utils/acl.h"
#include "utils/guc.h"
#include "utils/regproc.h"
#include "utils/rel.h"

/* Minor releases from before November 2024 lack it. */
#ifndef GUC_ALLOW_IN_PARALLEL
#define GUC_ALLOW_IN_PARALLEL 0
#endif

#if PG_VERSION_NUM >= 160000
#include "varatt.h"

#define compat_start_vacuum_costs() VacuumUpdateCosts()
#define RelationLocator(rel) ((rel)->rd_locator)
#define compat_name_list(string) stringToQualifiedNameList(string, NULL)
#define compat_owns_relation(oid, role)                                       \
	object_ownercheck(RelationRelationId, oid, role)
#else
typedef RelFileNode RelFileLocator;

#define compat_start_vacuum_costs() (VacuumCostActive = VacuumCostDelay > 0)
#define dbOid dbNode
#define RelFileLocatorEquals(a, b) RelFileNodeEquals(a, b)
#define InitBufferTag(tag, locator, fork, block)                              \
	INIT_BUFFERTAG(*(tag), *(locator), fork, block)
#define RelationLocator(rel) ((rel)->rd_node)
#define compat_name_list(string) stringToQualifiedNameList(string)
#define compat_owns_relation(oid, role) pg_class_ownercheck(oid, role)
#endif

#if PG_VERSION_NUM >= 170000
#define compat_can_build_parallel(routine)                                    \
	((routine)->amcanbuildparallel = true)
#define compat_dshash_copies_bytes(parameters)                                \
	((parameters)->copy_function = dshash_memcpy)
#define compat_restrict_search_path() RestrictSearchPath()
#define compat_test_for_old_snapshot(snapshot, rel, page) ((void) 0)
#else
#define AmAutoVacuumWorkerProcess() IsAutoVacuumWorkerProcess()
#define compat_test_for_old_snapshot(snapshot, rel, page)                     \
	TestForOldSnapshot(snapshot, rel, page)
#define compat_can_build_parallel(routine) ((void) 0)
#define compat_dshash_copies_bytes(parameters) ((void) 0)
#define compat_restrict_search_path() ((void) 0)
#endif

#if PG_VERSION_NUM >= 180000
#define compat_vacuum_delay_point() vacuum_delay_point(false)
#define compat_page_is_verified(page, block)                                  \
	PageIsVerified(page, block, 0, NULL)
#define compat_relation_path(locator, backend)                                \
	pstrdup(relpathbackend(locator, backend, MAIN_FORKNUM).str)
/* Counts of disabled nodes outrank costs; two is more than any rival has. */
#define compat_disable_path(index_path) ((index_path)->path.disabled_nodes = 2)
#define compat_count_search(scan)                                             \
	((scan)->instrument ? (void) (scan)->instrument->nsearches++ : (void) 0)
#define compat_index_beginscan(heap, index, snapshot, nkeys, norderbys)       \
	index_beginscan(heap, index, snapshot, NULL, nkeys, norderbys)
#else
#define compat_vacuum_delay_point() vacuum_delay_point()
#define compat_page_is_verified(page, block)                                  \
	PageIsVerifiedExtended(page, block, 0)
#define compat_relation_path(locator, backend)                                \
	relpathbackend(locator, backend, MAIN_FORKNUM)
#define compat_disable_path(index_path) ((void) 0)
#define compat_count_search(scan) ((void) 0)
#define compat_index_beginscan(heap, index, snapshot, nkeys, norderbys)       \
	index_beginscan(heap, index, snapshot, nkeys, norderbys)
#endif

/* Adds a zeroed block to a fork and returns it pinned, not locked. */
static inline Buffer
compat_extend(Relation rel, ForkNumber fork)
{
#if PG_VERSION_NUM >= 160000
	return ExtendBufferedRel(BMR_REL(rel), fork, NULL, 0);
#else
	Buffer buffer;

	LockRelationForExtension(rel, ExclusiveLock);
	buffer = ReadBufferExtended(rel, fork, P_NEW, RBM_NORMAL, NULL);
	UnlockRelationForExtension(rel, ExclusiveLock);
	return buffer;
#endif
}

#if PG_VERSION_NUM >= 180000
#include "commands/explain_format.h"
#include "commands/explain_state.h"

#else
#define TBMPrivateIterator TBMIterator
#define tbm_begin_private_iterate(bitmap) tbm_begin_iterate(bitmap)
#define tbm_end_private_iterate(iterator) tbm_end_iterate(iterator)
#endif

/* Gives a bitmap's next page, with a count of -1 if it is lossy. */
static inline bool
compat_bitmap_next(TBMPrivateIterator *iterator, BlockNumber *block,
				   OffsetNumber *offsets, int *count)
{
#if PG_VERSION_NUM >= 180000
	TBMIterateResult page;

	if (!tbm_private_iterate(iterator, &page))
		return false;
	*block = page.blockno;
	*count = page.lossy ? -1
						: tbm_extract_page_tuple(&page, offsets,
												 MaxHeapTuplesPerPage);
#else
	const TBMIterateResult *page = tbm_iterate(iterator);

	if (page == NULL)
		return false;
	*block = page->blockno;
	*count = page->ntuples;
	for (int i = 0; i < page->ntuples; i++)
		offsets[i] = page->offsets[i];
#endif
	return true;
}

/* Without the columns that the server has found redundant, from 16 on. */
#if PG_VERSION_NUM >= 160000
#define compat_group_clause(root) ((root)->processed_groupClause)
#else
#define compat_group_clause(root) ((root)->parse->groupClause)
#endif

/* From 18 on, NOT NULL can be NOT VALID. */
#if PG_VERSION_NUM >= 180000
#define compat_is_not_null(columns, i)                                        \
	(TupleDescCompactAttr(columns, i)->attnullability == ATTNULLABLE_VALID)
#else
#define compat_is_not_null(columns, i) (TupleDescAttr(columns, i)->attnotnull)
#endif

/* Counts a window's run conditions, and gives the operands of the last. */
static inline int
compat_run_conditions(const WindowClause *window, List *functions,
					  WindowFunc **function, Node **bound)
{
	int count = 0;
	ListCell *cell;

#if PG_VERSION_NUM >= 170000
	foreach (cell, functions)
	{
		List *conditions = lfirst_node(WindowFunc, cell)->runCondition;

		count += list_length(conditions);
		if (conditions == NIL)
			continue;
		*function = lfirst(cell);
		*bound = (Node *) llast_node(WindowFuncRunCondition, conditions)->arg;
	}
#else
	foreach (cell, window->runCondition)
	{
		List *operands = lfirst_node(OpExpr, cell)->args;
		bool on_left = IsA(linitial(operands), WindowFunc);

		count++;
		*function = list_nth(operands, !on_left);
		*bound = list_nth(operands, on_left);
	}
#endif
	return count;
}

#endif /* COMPAT_H */
