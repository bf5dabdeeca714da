/*
 * launcher.h
 *	  Starting the background worker when work is due.
 */
#ifndef LAUNCHER_H
#define LAUNCHER_H

#include "storage/lock.h"

#include "storage/store.h"

/* It stays this long after its last work, so launches can be rationed. */
#define WORKER_LINGER_MS 1000

/* What a worker takes, in this order.  Each seat has room for one. */
typedef enum Seat
{
	SEAT_DATABASE, /* of its own database, for life */
	SEAT_NEXT,	   /* of the server, until it gets the last */
	SEAT_WORKING   /* of the server */
} Seat;

extern LOCKTAG seat_lock_tag(Seat seat, Oid database);
extern bool seat_is_taken(Seat seat);

extern void launcher_init(void);
extern bool launcher_start_worker(void);
extern void launcher_notice_rows(const Store *store);
extern void launcher_notice_query(const Store *store, const float *query);

#endif /* LAUNCHER_H */
