/*
 * segment_cleanup.h
 *	  Retiring the shared segments of indexes whose files have gone.
 */
#ifndef SEGMENT_CLEANUP_H
#define SEGMENT_CLEANUP_H

extern void segment_cleanup_init(void);

#endif /* SEGMENT_CLEANUP_H */
