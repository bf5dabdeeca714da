/*
 * groups.h
 *	  Candidates for edges from overlapping groups of nearby rows.
 */
#ifndef GROUPS_H
#define GROUPS_H

#include "graph/edges.h"

/* Fewer rows than this are better linked by searches. */
#define MIN_GROUPED_ROWS 4096

extern void groups_measure(Team *team, const RowGraph *rows, int list_size);
extern void groups_link(Team *team, const RowGraph *rows, int list_size,
						float alpha);

#endif /* GROUPS_H */
