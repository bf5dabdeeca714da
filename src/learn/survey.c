/*
 * survey.c
 *	  Finding the outliers among all rows.
 *
 * Each training moves the centre that they are measured from, so a survey
 * follows it.  Between surveys, linking lists the outliers among new rows.
 */
#include "postgres.h"

#include "learn/node_sample.h"
#include "learn/survey.h"
#include "storage/change.h"
#include "storage/node_scan.h"
#include "storage/outliers.h"
#include "update/linker.h"

/* The usual ranges are taken from this many rows. */
#define SAMPLED_ROWS 1000

/* An earlier entry keeps its place only until another row wants it. */
#define FADED_EXCESS 1e-6F

static UsualRange
usual_range(float *lengths, uint32 count)
{
	UsualRange range;

	range.low = select_value(lengths, count, count / 20);
	range.middle = select_value(lengths, count, count / 2);
	range.high = select_value(lengths, count, count - 1 - count / 20);
	return range;
}

static void
set_ranges(Team *team, Store *store, const Codes *codes)
{
	NodeSample sample = node_sample_draw(team, store, SAMPLED_ROWS);
	DiskNode *node = store_new_node(store);
	float radii[SAMPLED_ROWS] = {0};
	float norms[SAMPLED_ROWS] = {0};
	Change change = change_begin(store);
	Outliers *outliers;

	for (uint32 i = 0; sample.population > 0 && i < SAMPLED_ROWS; i++)
	{
		(void) store_read_node(store, sample.ids[i], node);
		radii[i] = node_radius(codes, node);
		norms[i] = node->norm;
	}
	outliers = &change_meta(&change)->outliers;
	outliers->radius = usual_range(radii, SAMPLED_ROWS);
	outliers->norm = usual_range(norms, SAMPLED_ROWS);
	for (int i = 0; i < MAX_OUTLIERS; i++)
		outliers->excess[i] = Min(outliers->excess[i], FADED_EXCESS);
	change_commit(&change);
}

/* Most nodes would not change the list, and so take no lock. */
static void
offer_vertex(Store *store, NodeId id, const DiskNode *node, float excess)
{
	Outliers trial = store->meta.outliers;
	Change change = change_begin(store);

	if (!outliers_add(&trial, id, node, excess))
		return;
	(void) outliers_add(&change_meta(&change)->outliers, id, node, excess);
	change_commit(&change);
}

static void
survey_page(Store *store, const Codes *codes, uint32 data_page)
{
	const DiskNode *node;
	NodeScan scan;

	node_scan_begin(&scan, store, data_page, data_page + 1);
	while ((node = node_scan_next(&scan)) != NULL)
	{
		float excess = node_is_linkable(node) ? node_excess(codes, node) : 0;

		if (excess > 0)
			offer_vertex(store, scan.id, node, excess);
	}
}

/*
 * Returns how many outliers are listed.  The index must be trained, and
 * "codes" be of this store.  One member's work; the team serves for pauses.
 */
int
survey_rows(Team *team, Store *store, const Codes *codes)
{
	Change change = change_begin(store);
	Outliers *outliers;
	int count = 0;

	set_ranges(team, store, codes);
	for (uint32 page = 0, end = store->data_pages; page < end; page++)
	{
		team_poll(team);
		survey_page(store, codes, page);
	}

	outliers = &change_meta(&change)->outliers;
	outliers->generation = change.meta->generation;
	for (int i = 0; i < MAX_OUTLIERS; i++)
	{
		if (outliers->excess[i] <= FADED_EXCESS)
			outliers->excess[i] = 0;
		count += outliers->excess[i] > 0;
	}
	change_commit(&change);
	return count;
}
