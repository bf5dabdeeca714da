/*
 * curves.h
 *	  What a calibration says about effort and recall.
 */
#ifndef CURVES_H
#define CURVES_H

#include "search/stopping.h"
#include "storage/format.h"

/* The recall at which costs and errors are compared. */
#define USUAL_RECALL 0.95

extern int effort_at(int step);
extern uint32 depth_rows(int depth);
extern double rows_changed(RowCounts then, RowCounts now);
extern double curve_recall(const QueryKind *kind, double list_size);
extern double curve_effort(const QueryKind *kind, int depth, double target);
extern uint32 kind_list_size(const QueryKind *kind, RowCounts now,
							 double target);
extern Effort kind_effort(const QueryKind *kind, RowCounts now, double target);

#endif /* CURVES_H */
