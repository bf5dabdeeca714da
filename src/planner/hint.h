/*
 * hint.h
 *	  Telling the reader of an EXPLAIN which operator class its query needs.
 */
#ifndef HINT_H
#define HINT_H

#include "planner/members.h"

extern void hint_at_operator_class(PlannerInfo *root, List *members);

#endif /* HINT_H */
