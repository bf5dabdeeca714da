/*
 * outliers.h
 *	  The metapage's list of vertices that are unlike the rest.
 */
#ifndef OUTLIERS_H
#define OUTLIERS_H

#include "storage/format.h"

/* With this excess a new row may change what queries find. */
#define CLEAR_EXCESS 0.5F

extern float outlier_excess(const Outliers *outliers, float radius,
							float norm);
extern bool outliers_add(Outliers *outliers, NodeId id, const DiskNode *node,
						 float excess);
extern void outliers_remove(Outliers *outliers, NodeId id);

#endif /* OUTLIERS_H */
