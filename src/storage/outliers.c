/*
 * outliers.c
 *	  The metapage's list of vertices that are unlike the rest.
 *
 * A row that lies far from all others, or is much longer or shorter, is no
 * other row's near neighbour and gets few edges to it.  Yet it can be the
 * nearest row of every query, as a caption among images is for texts.  So each
 * search scores these rows from its start.  Linking does too, which joins the
 * rows of one such group to each other.
 *
 * Nothing here calls the server.
 */
#include "postgres.h"

#include "graph/neighbors.h"
#include "storage/outliers.h"

/* Lengths that differ by this share count as alike, however alike most are. */
#define LEAST_SPREAD 0.02F

/* All rows beyond this are equally worth a place. */
#define MAX_EXCESS 3.0F

/* In a full list, this many entries among a node's edges speak for it. */
#define ENOUGH_NEIGHBORS 3

/* It is 0 at twice the percentile's distance from the median. */
static float
range_excess(const UsualRange *range, float length)
{
	float least = LEAST_SPREAD * range->middle;

	if (!(range->middle > 0))
		return 0;
	if (length > range->middle)
		return (length - range->high) / (range->high - range->middle + least) -
			   1;
	return (range->low - length) / (range->middle - range->low + least) - 1;
}

/* Positive for an outlier. */
float
outlier_excess(const Outliers *outliers, float radius, float norm)
{
	return Min(Max(range_excess(&outliers->radius, radius),
				   range_excess(&outliers->norm, norm)),
			   MAX_EXCESS);
}

/*
 * Offers a vertex a place, and returns whether the list changed.  A large
 * group must not crowd out a small one, so it gets only a few places of a full
 * list, and a newcomer wins a tie.
 */
bool
outliers_add(Outliers *outliers, NodeId id, const DiskNode *node, float excess)
{
	int least = (int) (id % MAX_OUTLIERS);
	int neighbors = 0;

	if (!(excess > 0))
		return false;
	for (int i = 0; i < MAX_OUTLIERS; i++)
	{
		if (outliers->excess[i] > 0 && outliers->ids[i] == id)
		{
			outliers->excess[i] = excess;
			return true;
		}
		neighbors +=
			outliers->excess[i] >= excess / 2 &&
			ids_contain(node->neighbors, node->degree, outliers->ids[i]);
		if (outliers->excess[i] < outliers->excess[least])
			least = i;
	}
	if (outliers->excess[least] > 0 && neighbors >= ENOUGH_NEIGHBORS)
		return false;

	/* A clear outlier gets a place even among clearer ones. */
	if (excess < outliers->excess[least] && excess < CLEAR_EXCESS)
		return false;
	outliers->ids[least] = id;
	outliers->excess[least] = excess;
	return true;
}

void
outliers_remove(Outliers *outliers, NodeId id)
{
	for (int i = 0; i < MAX_OUTLIERS; i++)
		if (outliers->ids[i] == id)
			outliers->excess[i] = 0;
}
