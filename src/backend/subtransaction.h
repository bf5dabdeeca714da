/*
 * subtransaction.h
 *	  Work that may fail without failing the command.
 */
#ifndef SUBTRANSACTION_H
#define SUBTRANSACTION_H

extern ErrorData *try_in_subtransaction(void (*work)(void *arg), void *arg);

#endif /* SUBTRANSACTION_H */
