/*
 * query_store.h
 *	  The queries that an index keeps, in shared memory alone.
 */
#ifndef QUERY_STORE_H
#define QUERY_STORE_H

#include "search/query_kinds.h"
#include "storage/store.h"

/* They are read without a lock, so they may not quite add up. */
typedef struct QueryCounts
{
	uint64 arrived;			  /* the number of the latest recent query */
	uint32 recent;			  /* queries kept for learning */
	uint32 readable;		  /* and for ooddiskann_captured_queries() */
	uint32 kept[NO_KIND + 1]; /* the recent ones, by kind */
} QueryCounts;

/* Placed copies of recent queries, the newest first. */
typedef struct RecentQueries
{
	float *placed;
	uint32 count;
	QueryCounts counts; /* when they were copied */
} RecentQueries;

extern void query_store_add(const Store *store, const float *query, bool learn,
							bool capture);
extern QueryCounts query_store_counts(const Store *store);
extern RecentQueries query_store_recent(const Store *store, uint64 newest,
										uint32 most);
extern void query_store_inherit(const Store *store, const Store *other);
extern void query_store_classify(const Store *store);
extern float *query_store_readable(const Store *store, uint32 *count);

#endif /* QUERY_STORE_H */
