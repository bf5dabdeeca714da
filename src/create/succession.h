/*
 * succession.h
 *	  Carrying an index's live queries over a rebuild.
 */
#ifndef SUCCESSION_H
#define SUCCESSION_H

#include "utils/rel.h"

extern void succession_note_build(Relation heap, Relation index,
								  bool concurrent);

#endif /* SUCCESSION_H */
