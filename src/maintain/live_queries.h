/*
 * live_queries.h
 *	  An index's latest distinct queries, which it learns from.
 */
#ifndef LIVE_QUERIES_H
#define LIVE_QUERIES_H

#include "storage/store.h"

/* Nothing that comes from fewer distinct queries than this is stored. */
#define LEAST_LEARNED 250

/* Placed queries, without repeats, in the order of their hashes. */
typedef struct LiveQueries
{
	float *placed;
	uint32 count;
	uint32 with_repeats; /* how many the ring had */
	uint64 arrived;		 /* in all, when they were copied */
} LiveQueries;

extern bool live_queries_observe(const Store *store, const float *query);
extern uint32 live_queries_count(const Store *store);
extern bool live_queries_are_news(const Store *store);
extern LiveQueries live_queries_copy(const Store *store, Size max_bytes);
extern void live_queries_settle(const Store *store, uint64 arrived);

#endif /* LIVE_QUERIES_H */
