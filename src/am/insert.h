/*
 * insert.h
 *	  Adding a row to the index.
 */
#ifndef INSERT_H
#define INSERT_H

#include "access/genam.h"
#include "nodes/execnodes.h"

extern bool oodinsert(Relation index, Datum *values, bool *isnull,
					  ItemPointer row, Relation heap, IndexUniqueCheck unique,
					  bool unchanged, IndexInfo *info);

#endif /* INSERT_H */
