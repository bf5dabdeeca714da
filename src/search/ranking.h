/*
 * ranking.h
 *	  The rows that have nodes, in the order of their distance from a query.
 */
#ifndef RANKING_H
#define RANKING_H

#include "search/recheck.h"
#include "search/search.h"

/* What becomes of a row that is found after a farther one was returned. */
typedef enum LateRows
{
	LATE_SKIPPED,
	LATE_AT_ONCE,
	LATE_AT_END /* after all others */
} LateRows;

typedef struct Ranking Ranking;

extern Ranking *ranking_begin(Store *store, Recheck *recheck,
							  const float *query, uint64 page_size,
							  LateRows late_rows);
extern bool ranking_next(Ranking *ranking, ItemPointer row);
extern bool ranking_row_is_visible(Ranking *ranking);
extern void ranking_row_is_dead(Ranking *ranking);
extern bool ranking_is_exact(const Ranking *ranking);
extern bool ranking_has_reached_late_rows(const Ranking *ranking);
extern SearchCounts ranking_counts(const Ranking *ranking);
extern void ranking_end(Ranking *ranking);

#endif /* RANKING_H */
