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

/* The locks that a worker takes, in this order.  Each admits one worker. */
typedef enum WorkerLock
{
	WORKER_LOCK_DATABASE, /* of its own database, for life */
	WORKER_LOCK_QUEUE,	  /* of the server, until it gets the last */
	WORKER_LOCK_ACTIVE	  /* of the server */
} WorkerLock;

extern LOCKTAG worker_lock_tag(WorkerLock lock, Oid database);
extern bool worker_lock_is_held(WorkerLock lock);

extern void launcher_init(void);
extern bool launcher_start_worker(void);
extern void launcher_notice_build(const Store *store);
extern void launcher_notice_rows(const Store *store);
extern void launcher_notice_query(const Store *store, const float *query);

#endif /* LAUNCHER_H */
