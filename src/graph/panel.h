/*
 * panel.h
 *	  Copies of some points, laid out for measuring many against many.
 */
#ifndef PANEL_H
#define PANEL_H

#include "graph/points.h"
#include "kernels/kernels.h"

/* One member's own. */
typedef struct Panel
{
	const Points *points;
	int words; /* of a tile */
	int count; /* of points */
	TileWords *tiles;
} Panel;

extern Panel panel_alloc(Team *team, const Points *points, int capacity);
extern void panel_fill(Panel *panel, const NodeId *ids, int count);
extern void panel_measure(const Panel *from, const Panel *to, float *distances,
						  size_t stride);
extern void panel_measure_within(const Panel *panel, PruneTable table);
extern void panel_measure_pairs(const Panel *panel, PruneTable table);

/* The tiles that hold this many points. */
static inline int
tiles_for(int count)
{
	return (count + TILE - 1) / TILE;
}

#endif /* PANEL_H */
