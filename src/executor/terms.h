/*
 * terms.h
 *	  The ranges of a score's terms, as of a query's snapshot.
 */
#ifndef TERMS_H
#define TERMS_H

#include "nodes/execnodes.h"

#include "executor/score.h"

/* What the planner knows of a term in one table or partition. */
typedef struct TermSource
{
	int term;
	Range range;
	Oid btree; /* whose first column is the term, or InvalidOid */
} TermSource;

extern bool type_is_number(Oid type);
extern Range range_of_datum(Oid type, Datum value, bool isnull);
extern Range range_of_source(const TermSource *source, Snapshot snapshot);

#endif /* TERMS_H */
