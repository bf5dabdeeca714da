/*
 * test_outliers.c
 *	  Which rows count as outliers, and which of them are listed.
 */
#include "postgres.h"

#include "check.h"
#include "storage/outliers.h"

static const Outliers surveyed = {.radius = {0.8F, 1, 1.2F},
								  .norm = {1, 1, 1}};

static int
listed(const Outliers *outliers, NodeId first, NodeId end)
{
	int count = 0;

	for (int i = 0; i < MAX_OUTLIERS; i++)
		count += outliers->excess[i] > 0 && outliers->ids[i] >= first &&
				 outliers->ids[i] < end;
	return count;
}

/* Each has edges to the members of its group that came before it. */
static void
add_group(Outliers *outliers, NodeId first, int count, float excess)
{
	PGAlignedBlock room = {0};
	DiskNode *node = (DiskNode *) room.data;

	for (NodeId id = first; id < first + count; id++)
	{
		(void) outliers_add(outliers, id, node, excess);
		node->neighbors[node->degree++] = id;
	}
}

int
main(void)
{
	Outliers outliers = surveyed;

	check(outlier_excess(&surveyed, 1.3F, 1.01F) < 0, "a usual row is none");
	check(outlier_excess(&surveyed, 1.6F, 1) > CLEAR_EXCESS &&
			  outlier_excess(&surveyed, 0.1F, 1) > CLEAR_EXCESS,
		  "one far from the centre is, and one right at it");
	check(outlier_excess(&surveyed, 1, 0) > CLEAR_EXCESS &&
			  outlier_excess(&surveyed, 1, 1.1F) > CLEAR_EXCESS,
		  "as are a zero vector and a long one, among unit vectors");
	check(outlier_excess(&(Outliers) {0}, 100, 100) == 0,
		  "before a survey there are none");

	add_group(&outliers, 0, 200, 0.2F);
	check(listed(&outliers, 0, 200) == MAX_OUTLIERS, "any may fill the list");
	add_group(&outliers, 1000, 200, 3);
	check(listed(&outliers, 1000, 1200) == 3,
		  "a large group takes three places of a full list");
	add_group(&outliers, 2000, 5, 0.1F);
	add_group(&outliers, 3000, 5, 1);
	check(listed(&outliers, 2000, 2005) == 0 &&
			  listed(&outliers, 3000, 3005) == 3 &&
			  listed(&outliers, 1000, 1200) == 3,
		  "and the least unusual give way");
	outliers_remove(&outliers, 3000);
	check(listed(&outliers, 3000, 3005) == 2, "a freed node leaves");
	return check_done();
}
