/*
 * index_query.c
 *	  What every kind of plan does when it puts a query to an index.
 */
#include "postgres.h"

#include "miscadmin.h"
#include "pgstat.h"

#include "cache/area.h"
#include "catalog/column.h"
#include "executor/index_query.h"
#include "maintain/launcher.h"

SearchCounts last_scan_counts;

/* Who may see those: the role that searched, or under policies a superuser. */
Oid last_scan_role;

/* Returns NULL if every row is at the same distance from the argument. */
float *
index_query_vector(const Store *store, NullableDatum argument)
{
	const Shape *shape = &store->meta.shape;
	float *query;

	if (argument.isnull)
		return NULL;
	query = column_vector(store->index, shape, argument.value);
	if (metric_ops(shape->metric)->unit_queries &&
		vector_norm(query, shape->dims) == 0)
		return NULL;
	return query;
}

/* The same, and counts the query as one that the index has served. */
float *
index_query_begin(Store *store, NullableDatum argument)
{
	float *query = index_query_vector(store, argument);

	pgstat_count_index_scan(store->index);
	area_count_search(store);
	last_scan_counts = (SearchCounts) {0};
	last_scan_role = GetUserId();
	if (query == NULL)
		return NULL;
	launcher_notice_query(store, query);
	return query;
}
