/*
 * local_team.h
 *	  A team that is just this backend.
 */
#ifndef LOCAL_TEAM_H
#define LOCAL_TEAM_H

#include "team/team.h"

extern Team backend_team(void *memory, Size capacity);
extern Team local_team(Size capacity);
extern Team pausing_team(Size capacity, void (*pause)(void));

#endif /* LOCAL_TEAM_H */
