/*
 * walk.h
 *	  The cursor that gives every kind of scan the rows nearest to its query.
 */
#ifndef WALK_H
#define WALK_H

#include "search/candidates.h"
#include "search/search.h"

typedef struct Walk Walk;

extern Walk *walk_begin(Store *store, const Gauge *gauge, Relation heap);
extern void walk_set_limit(Walk *walk, uint32 rows);
extern uint32 walk_list_size(const Walk *walk, uint32 rank);
extern bool walk_extend(Walk *walk, uint32 list_size, double cutoff);
extern Candidates *walk_candidates(const Walk *walk);
extern bool walk_next(Walk *walk, double cutoff, ItemPointer row);
extern Bounds walk_row_bounds(const Walk *walk);
extern void walk_row_is_dead(Walk *walk);
extern void walk_skip_duplicates(Walk *walk);
extern uint32 walk_vertices_within(const Walk *walk, double cutoff);
extern bool walk_lost_duplicates(const Walk *walk);
extern SearchCounts walk_counts(const Walk *walk);

#endif /* WALK_H */
