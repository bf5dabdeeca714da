/*
 * compat.h
 *	  Every difference between PostgreSQL 15 to 19 that we meet.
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
#include "access/tableam.h"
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
#include "storage/lock.h"
#include "utils/acl.h"
#include "utils/guc.h"
#include "utils/regproc.h"
#include "utils/rel.h"
#include "utils/timestamp.h"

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
#define compat_public_may_execute(oid)                                        \
	(object_aclcheck(ProcedureRelationId, oid, ACL_ID_PUBLIC, ACL_EXECUTE) == \
	 ACLCHECK_OK)
#else
typedef RelFileNode RelFileLocator;

#define compat_start_vacuum_costs() (VacuumCostActive = VacuumCostDelay > 0)
#define dbOid dbNode
#define spcOid spcNode
#define relNumber relNode
#define RelFileLocatorEquals(a, b) RelFileNodeEquals(a, b)
#define InitBufferTag(tag, locator, fork, block)                              \
	INIT_BUFFERTAG(*(tag), *(locator), fork, block)
#define BufferTagsEqual(a, b) BUFFERTAGS_EQUAL(*(a), *(b))
#define RelationLocator(rel) ((rel)->rd_node)
#define compat_name_list(string) stringToQualifiedNameList(string)
#define compat_owns_relation(oid, role) pg_class_ownercheck(oid, role)
#define compat_public_may_execute(oid)                                        \
	(pg_proc_aclcheck(oid, ACL_ID_PUBLIC, ACL_EXECUTE) == ACLCHECK_OK)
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
#else
#define compat_vacuum_delay_point() vacuum_delay_point()
#define compat_page_is_verified(page, block)                                  \
	PageIsVerifiedExtended(page, block, 0)
#define compat_relation_path(locator, backend)                                \
	relpathbackend(locator, backend, MAIN_FORKNUM)
#define compat_disable_path(index_path) ((void) 0)
#define compat_count_search(scan) ((void) 0)
#endif

#if PG_VERSION_NUM >= 190000
#define compat_index_beginscan(heap, index, snapshot, nkeys, norderbys)       \
	index_beginscan(heap, index, snapshot, NULL, nkeys, norderbys, SO_NONE)
#elif PG_VERSION_NUM >= 180000
#define compat_index_beginscan(heap, index, snapshot, nkeys, norderbys)       \
	index_beginscan(heap, index, snapshot, NULL, nkeys, norderbys)
#else
#define compat_index_beginscan index_beginscan
#endif

#if PG_VERSION_NUM >= 190000
#define compat_table_beginscan(heap, snapshot)                                \
	table_beginscan(heap, snapshot, 0, NULL, SO_NONE)
#define compat_begin_fetching(heap) table_index_fetch_begin(heap, SO_NONE)
#define compat_init_scan_slot(estate, state, columns, kind)                   \
	ExecInitScanTupleSlot(estate, state, columns, kind, 0)
#define compat_plan_query(query, text, options)                               \
	pg_plan_query(query, text, options, NULL, NULL)
#define compat_buffer_state(descriptor)                                       \
	pg_atomic_read_u64(&(descriptor)->state)
#define compat_new_tranche(name) LWLockNewTrancheId(name)
#define LWLockRegisterTranche(tranche, name) ((void) 0)

/* Plan advice sets these masks; by default they follow the settings. */
#define compat_allows_index_scan(rel) (((rel)->pgs_mask & PGS_INDEXSCAN) != 0)
#define compat_allows_hash_join(extra)                                        \
	(((extra)->pgs_mask & PGS_HASHJOIN) != 0)
#define compat_allows_nested_loop(extra)                                      \
	(((extra)->pgs_mask & PGS_NESTLOOP_ANY) != 0)
#define compat_initial_cost_nestloop(root, costs, type, outer, inner, extra)  \
	initial_cost_nestloop(root, costs, type,                                  \
						  (extra)->pgs_mask &PGS_NESTLOOP_ANY, outer, inner,  \
						  extra)
#define compat_material_path(rel, path)                                       \
	create_material_path(rel, path, enable_material)
#define compat_append_path(root, rel, paths, outer)                           \
	create_append_path(root, rel, (AppendPathInput) {.subpaths = (paths)},    \
					   NIL, outer, 0, false, -1)

/* The planner's hook for each relation. */
#define compat_relation_hook build_simple_rel_hook
#define CompatRelationHook build_simple_rel_hook_type
#define COMPAT_RELATION_PARAMETERS                                            \
	PlannerInfo *root, RelOptInfo *rel, RangeTblEntry *entry
#define COMPAT_RELATION_ARGUMENTS root, rel, entry
#define COMPAT_RELATION_OID                                                   \
	(entry->rtekind == RTE_RELATION ? entry->relid : InvalidOid)
#else
#define CMDTAG_REPACK CMDTAG_CLUSTER
#define NodeInstrumentation Instrumentation
#define TupleDescFinalize(columns) ((void) 0)
#define compat_table_beginscan(heap, snapshot)                                \
	table_beginscan(heap, snapshot, 0, NULL)
#define compat_begin_fetching table_index_fetch_begin
#define compat_init_scan_slot ExecInitScanTupleSlot
#define compat_plan_query(query, text, options)                               \
	pg_plan_query(query, text, options, NULL)
#define compat_buffer_state(descriptor)                                       \
	pg_atomic_read_u32(&(descriptor)->state)
#define compat_new_tranche(name) LWLockNewTrancheId()

#define compat_allows_index_scan(rel) enable_indexscan
#define compat_allows_hash_join(extra) enable_hashjoin
#define compat_allows_nested_loop(extra) enable_nestloop
#define compat_initial_cost_nestloop initial_cost_nestloop
#define compat_material_path create_material_path
#define compat_append_path(root, rel, paths, outer)                           \
	create_append_path(root, rel, paths, NIL, NIL, outer, 0, false, -1)

#define compat_relation_hook get_relation_info_hook
#define CompatRelationHook get_relation_info_hook_type
#define COMPAT_RELATION_PARAMETERS                                            \
	PlannerInfo *root, Oid table, bool inherited, RelOptInfo *rel
#define COMPAT_RELATION_ARGUMENTS root, table, inherited, rel
#define COMPAT_RELATION_OID table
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
