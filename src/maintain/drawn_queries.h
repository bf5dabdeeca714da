/*
 * drawn_queries.h
 *	  Stored stand-ins for the live queries.
 */
#ifndef DRAWN_QUERIES_H
#define DRAWN_QUERIES_H

#include "maintain/query_sets.h"

extern void drawn_queries_store(Team *team, Store *store,
								const QuerySets *sets);
extern void drawn_queries_inherit(Store *store, const Store *old);

#endif /* DRAWN_QUERIES_H */
