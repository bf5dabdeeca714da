/*
 * verify_structure.h
 *	  Checking an index's pages and the links between its nodes.
 */
#ifndef VERIFY_STRUCTURE_H
#define VERIFY_STRUCTURE_H

#include "inspect/verify_rows.h"

extern void verify_structure(Store *store, RowCheck *rows);

#endif /* VERIFY_STRUCTURE_H */
