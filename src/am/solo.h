/*
 * solo.h
 *	  A team that is just this backend.
 */
#ifndef SOLO_H
#define SOLO_H

#include "team/team.h"

extern Team backend_team(void *memory, Size capacity);
extern Team solo_team(Size capacity);

#endif /* SOLO_H */
