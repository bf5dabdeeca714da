/*
 * cleanup.h
 *	  VACUUM's last call to the index.
 */
#ifndef CLEANUP_H
#define CLEANUP_H

#include "access/genam.h"

extern IndexBulkDeleteResult *oodvacuumcleanup(IndexVacuumInfo *info,
											   IndexBulkDeleteResult *stats);

#endif /* CLEANUP_H */
