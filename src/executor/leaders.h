/*
 * leaders.h
 *	  The ranks of the best rows so far, or of the best groups' best rows.
 */
#ifndef LEADERS_H
#define LEADERS_H

/* What each takes, with its entry in a hash table. */
#define LEADER_SPACE 128

typedef struct Leaders Leaders;

extern Leaders *leaders_create(uint64 size, bool grouped);
extern double leaders_add(Leaders *leaders, double rank, uint64 group);
extern uint64 leaders_lacking(const Leaders *leaders);

#endif /* LEADERS_H */
