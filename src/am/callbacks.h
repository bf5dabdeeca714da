/*
 * callbacks.h
 *	  The functions through which the server uses the index.
 */
#ifndef CALLBACKS_H
#define CALLBACKS_H

#include "access/amapi.h"
#include "nodes/execnodes.h"
#include "nodes/pathnodes.h"

#include "am/search.h"

/* build.c */
extern IndexBuildResult *oodbuild(Relation heap, Relation index,
								  IndexInfo *info);
extern void oodbuildempty(Relation index);
extern char *oodbuildphasename(int64 phase);

/* cost.c */
extern void oodcostestimate(PlannerInfo *root, IndexPath *path,
							double loop_count, Cost *startup_cost,
							Cost *total_cost, Selectivity *selectivity,
							double *correlation, double *pages);

/* insert.c */
extern bool oodinsert(Relation index, Datum *values, bool *isnull,
					  ItemPointer row, Relation heap, IndexUniqueCheck unique,
					  bool unchanged, IndexInfo *info);

/* scan.c */
extern SearchCounts last_scan_counts;
extern IndexScanDesc oodbeginscan(Relation index, int nkeys, int norderbys);
extern void oodrescan(IndexScanDesc scan, ScanKey keys, int nkeys,
					  ScanKey orderbys, int norderbys);
extern bool oodgettuple(IndexScanDesc scan, ScanDirection direction);
extern void oodendscan(IndexScanDesc scan);

/* vacuum.c */
extern IndexBulkDeleteResult *oodbulkdelete(IndexVacuumInfo *info,
											IndexBulkDeleteResult *stats,
											IndexBulkDeleteCallback is_dead,
											void *arg);
extern IndexBulkDeleteResult *oodvacuumcleanup(IndexVacuumInfo *info,
											   IndexBulkDeleteResult *stats);

/* validate.c */
extern bool oodvalidate(Oid opclass);

#endif /* CALLBACKS_H */
