/*
 * live_queries.h
 *	  Which of an index's queries it keeps, and whether they have changed.
 */
#ifndef LIVE_QUERIES_H
#define LIVE_QUERIES_H

#include "maintain/query_store.h"

extern const char *live_queries_obstacle(const Store *store);
extern void live_queries_observe(const Store *store, const float *query);
extern QueryCounts live_queries_counts(const Store *store);
extern RecentQueries live_queries_copy(const Store *store, Size max_bytes);
extern bool live_queries_differ(const Store *store, uint64 earlier);
extern bool live_queries_have_new_answers(const Store *store);

#endif /* LIVE_QUERIES_H */
