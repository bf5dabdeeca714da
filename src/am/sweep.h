/*
 * sweep.h
 *	  Rows sorted by the lower bounds of their distances, in bounded memory.
 */
#ifndef SWEEP_H
#define SWEEP_H

#include "am/recheck.h"

typedef struct SweptRow
{
	Bounds bounds;
	ItemPointerData row;
} SweptRow;

typedef struct Sweep Sweep;

extern Sweep *sweep_begin(int kilobytes, Recheck *recheck);
extern void sweep_add(Sweep *sweep, const SweptRow *row);
extern void sweep_sort(Sweep *sweep);
extern const SweptRow *sweep_peek(const Sweep *sweep);
extern void sweep_advance(Sweep *sweep);
extern void sweep_end(Sweep *sweep);

#endif /* SWEEP_H */
