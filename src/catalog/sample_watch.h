/*
 * sample_watch.h
 *	  Checking a sample's name as soon as a command gives it.
 */
#ifndef SAMPLE_WATCH_H
#define SAMPLE_WATCH_H

extern void sample_watch_init(void);

#endif /* SAMPLE_WATCH_H */
