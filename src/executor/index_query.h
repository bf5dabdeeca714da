/*
 * index_query.h
 *	  What every kind of plan does when it puts a query to an index.
 */
#ifndef INDEX_QUERY_H
#define INDEX_QUERY_H

#include "search/search.h"

extern SearchCounts last_scan_counts;
extern Oid last_scan_role;
extern float *index_query_vector(const Store *store, NullableDatum argument);
extern float *index_query_begin(Store *store, NullableDatum argument);

#endif /* INDEX_QUERY_H */
