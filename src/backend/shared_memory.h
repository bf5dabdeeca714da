/*
 * shared_memory.h
 *	  Asking for dynamic shared memory that we can do without.
 */
#ifndef SHARED_MEMORY_H
#define SHARED_MEMORY_H

#include "storage/dsm.h"

extern dsm_segment *try_dsm_create(Size size);
extern bool segment_is_in_main_region(dsm_segment *segment);
extern int64 shared_memory_to_spare(void);

#endif /* SHARED_MEMORY_H */
