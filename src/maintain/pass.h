/*
 * pass.h
 *	  Doing the maintenance that is due.
 */
#ifndef PASS_H
#define PASS_H

#include "maintain/due.h"
#include "team/team.h"

/* Whoever runs a pass.  Both functions may be NULL. */
typedef struct Maintainer
{
	bool asked; /* by a user: wait for other passes, put nothing off */
	void (*pause)(void); /* called often, with at most LOCK_MAINTAINER held */
	void (*report)(void *arg, Step step, const char *outcome);
	void *arg;
} Maintainer;

extern bool maintenance_run(Relation index, const Maintainer *maintainer);

#endif /* PASS_H */
