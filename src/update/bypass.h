/*
 * bypass.h
 *	  Removing the rows for which VACUUM did not trouble the indexes.
 */
#ifndef BYPASS_H
#define BYPASS_H

#include "access/genam.h"

extern IndexBulkDeleteResult *vacuum_bypassed_rows(IndexVacuumInfo *info);

#endif /* BYPASS_H */
