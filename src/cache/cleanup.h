/*
 * cleanup.h
 *	  Removing the areas of indexes whose files have gone.
 */
#ifndef CACHE_CLEANUP_H
#define CACHE_CLEANUP_H

extern void cache_cleanup_init(void);
extern void cache_sweep(void);

#endif /* CACHE_CLEANUP_H */
