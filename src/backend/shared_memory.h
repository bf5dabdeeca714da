/*
 * shared_memory.h
 *	  Asking for shared memory that we can do without.
 */
#ifndef SHARED_MEMORY_H
#define SHARED_MEMORY_H

#include "datatype/timestamp.h"
#include "storage/dsm.h"

/* How long to leave the system alone after it has refused memory. */
#define SHARED_MEMORY_RETRY_USECS (10 * USECS_PER_SEC)

extern bool try_shared_memory(void (*work)(void *arg), void *arg);
extern dsm_segment *try_dsm_create(Size size);
extern void report_shared_memory_refusal(const char *message);
extern bool segment_is_in_main_region(dsm_segment *segment);
extern int64 shared_memory_to_spare(void);

#endif /* SHARED_MEMORY_H */
