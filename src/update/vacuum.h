/*
 * vacuum.h
 *	  Removing dead rows, and freeing their nodes.
 */
#ifndef UPDATE_VACUUM_H
#define UPDATE_VACUUM_H

#include "access/genam.h"

extern IndexBulkDeleteResult *oodbulkdelete(IndexVacuumInfo *info,
											IndexBulkDeleteResult *stats,
											IndexBulkDeleteCallback is_dead,
											void *arg);

#endif /* UPDATE_VACUUM_H */
