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

extern void launcher_init(void);
extern LOCKTAG worker_lock_tag(void);
extern bool launcher_start_worker(void);
extern void launcher_notice_rows(const Store *store);
extern void launcher_notice_query(const Store *store, const float *query);

#endif /* LAUNCHER_H */
