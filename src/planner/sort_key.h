/*
 * sort_key.h
 *	  Sparing the executor a distance that nobody reads.
 */
#ifndef SORT_KEY_H
#define SORT_KEY_H

extern void sort_key_init(void);

#endif /* SORT_KEY_H */
