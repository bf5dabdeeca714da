/*
 * subtransaction.h
 *	  Work that may fail without failing the command.
 */
#ifndef SUBTRANSACTION_H
#define SUBTRANSACTION_H

#include "storage/dsm.h"

extern ErrorData *try_in_subtransaction(void (*work)(void *arg), void *arg);
extern dsm_segment *try_dsm_create(Size size);

#endif /* SUBTRANSACTION_H */
