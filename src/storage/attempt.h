/*
 * attempt.h
 *	  Work that may fail without failing the command.
 */
#ifndef ATTEMPT_H
#define ATTEMPT_H

#include "storage/dsm.h"

extern ErrorData *attempt(void (*work)(void *arg), void *arg);
extern dsm_segment *attempt_dsm_create(Size size);

#endif /* ATTEMPT_H */
