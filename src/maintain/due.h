/*
 * due.h
 *	  What maintenance an index needs.
 */
#ifndef DUE_H
#define DUE_H

#include "storage/store.h"

/* Bits, in the order in which a pass takes them. */
typedef enum Step
{
	STEP_LINK = 1 << 0,
	STEP_LEARN = 1 << 1, /* all of the later ones, for new queries */
	STEP_TRAIN = 1 << 2,
	STEP_RECODE = 1 << 3,
	STEP_SURVEY = 1 << 4,
	STEP_STITCH = 1 << 5,
	STEP_CALIBRATE = 1 << 6
} Step;

#define LAST_STEP STEP_CALIBRATE

extern const char *step_name(Step step);
extern bool has_drifted(const Meta *meta);
extern int due_for_rows(const Store *store);
extern int due_steps(const Store *store);
extern bool due_is_put_off(const Meta *meta);

#endif /* DUE_H */
