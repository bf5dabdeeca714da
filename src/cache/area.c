/*
 * area.c
 *	  What the server remembers of each index until it restarts.
 */
#include "postgres.h"

#include "cache/area.h"
#include "cache/registry.h"

Audit
area_audit(const Store *store)
{
	Area *area = registry_open(store, AREA_READ);
	Audit audit = {0};

	if (area == NULL)
		return audit;
	audit = area->audit;
	registry_release(area);
	return audit;
}

void
area_set_audit(const Store *store, const Audit *audit)
{
	Area *area = registry_open(store, AREA_WRITE | AREA_CREATE);

	if (area == NULL)
		return;
	area->audit = *audit;
	registry_release(area);
}

/*
 * Call this at the end of a build.  The area moves to the new file, so it
 * outlives the old one.
 */
void
area_note_build(Relation index, bool keep_queries)
{
	Area *area = registry_open(store_open(index), AREA_WRITE);

	if (area == NULL)
		return;
	if (!keep_queries)
		registry_retire_extent(area, EXTENT_QUERIES);
	registry_release(area);
}
