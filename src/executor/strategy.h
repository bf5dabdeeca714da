/*
 * strategy.h
 *	  Where a filtered scan gets its rows from, and when it tries another way.
 */
#ifndef STRATEGY_H
#define STRATEGY_H

#include "executor/bitmap_rows.h"
#include "executor/choice.h"

/* One pass of a scan. */
typedef struct StrategyInput
{
	const ScanPlan *plan;
	Relation heap;
	Relation index;
	Snapshot snapshot;
	BitmapSource *bitmap; /* may be NULL */
	Cutoff *cutoff;
	NullableDatum query;
	double farthest; /* no row at a greater distance passes the filter */
	double nearest;	 /* nor at a lesser one */
} StrategyInput;

typedef struct Strategy Strategy;

extern Strategy *strategy_begin(const StrategyInput *input);
extern Source strategy_next(Strategy *strategy, ItemPointer row);
extern void strategy_row_is_dead(Strategy *strategy);
extern bool strategy_admits(Strategy *strategy, ItemPointerData row);
extern bool strategy_has_used(const Strategy *strategy, Source source);
extern SearchCounts strategy_counts(const Strategy *strategy);
extern void strategy_end(Strategy *strategy);

#endif /* STRATEGY_H */
