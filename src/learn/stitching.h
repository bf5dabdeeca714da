/*
 * stitching.h
 *	  RobustStitch on the stored graph.
 */
#ifndef STITCHING_H
#define STITCHING_H

#include "cache/codes.h"
#include "learn/vector_source.h"

extern void stitching_measure(Team *team, uint64 rows, uint32 queries,
							  Size memory);
extern void stitching_run(Team *team, Store *store, const Codes *build_codes,
						  const VectorSource *queries, Size memory);

#endif /* STITCHING_H */
