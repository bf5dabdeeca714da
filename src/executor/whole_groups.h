/*
 * whole_groups.h
 *	  Giving all rows of the best groups, for their other aggregates.
 */
#ifndef WHOLE_GROUPS_H
#define WHOLE_GROUPS_H

#include "executor/rounds.h"

extern void whole_groups_start(TopN *top);
extern bool whole_groups_next_row(TopN *top);

#endif /* WHOLE_GROUPS_H */
