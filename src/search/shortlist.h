/*
 * shortlist.h
 *	  Choosing, among given rows, those that may be within a distance.
 */
#ifndef SHORTLIST_H
#define SHORTLIST_H

#include "search/bounds.h"
#include "search/search.h"

typedef struct Shortlist Shortlist;

extern Shortlist *shortlist_begin(Store *store, const Gauge *gauge,
								  Relation heap);
extern void shortlist_add(Shortlist *list, const ItemPointerData *rows,
						  int count);
extern bool shortlist_is_full(const Shortlist *list);
extern bool shortlist_next(Shortlist *list, double cutoff, ItemPointer row);
extern bool shortlist_admits(Shortlist *list, ItemPointerData row,
							 double cutoff);
extern Bounds shortlist_likely_bounds(Shortlist *list, ItemPointerData row);
extern Bounds shortlist_sure_bounds(Shortlist *list, ItemPointerData row);
extern SearchCounts shortlist_counts(const Shortlist *list);

#endif /* SHORTLIST_H */
