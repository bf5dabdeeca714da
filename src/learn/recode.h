/*
 * recode.h
 *	  Replacing the codes of an earlier generation.
 */
#ifndef RECODE_H
#define RECODE_H

#include "storage/store.h"

extern void recode_next_group(Store *store, Encoder *encoder);

#endif /* RECODE_H */
