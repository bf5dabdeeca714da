/*
 * validate.h
 *	  The check of an operator class that amvalidate() runs.
 */
#ifndef VALIDATE_H
#define VALIDATE_H

#include "postgres_ext.h"

extern bool oodvalidate(Oid opclass);

#endif /* VALIDATE_H */
