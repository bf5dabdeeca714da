/*
 * live_queries.h
 *	  Which of an index's queries it keeps, and when they are news.
 */
#ifndef LIVE_QUERIES_H
#define LIVE_QUERIES_H

#include "storage/store.h"

/* Nothing that comes from fewer distinct queries than this is stored. */
#define LEAST_LEARNED 250

/* Learning waits for this many, since some will turn out to be repeats. */
#define FEWEST_NEW_QUERIES (LEAST_LEARNED + 20)

/* Placed queries, without repeats. */
typedef struct LiveQueries
{
	float *placed;
	uint32 count;
	uint32 with_repeats; /* how many the store had */
	uint64 arrived;		 /* in all, when they were copied */
} LiveQueries;

extern const char *live_queries_obstacle(const Store *store);
extern bool live_queries_observe(const Store *store, const float *query);
extern uint32 live_queries_count(const Store *store);
extern bool live_queries_are_news(const Store *store);
extern LiveQueries live_queries_copy(const Store *store, Size max_bytes);
extern LiveQueries live_queries_latest(const Store *store, uint64 after,
									   uint32 most);
extern void live_queries_settle(const Store *store, uint64 arrived);

#endif /* LIVE_QUERIES_H */
