/*
 * sample_name.h
 *	  Which relation option query_sample means.
 */
#ifndef SAMPLE_NAME_H
#define SAMPLE_NAME_H

#include "utils/relcache.h"

extern Oid sample_find(Oid table, const char *name, bool missing_ok);
extern bool sample_is_inherited(Relation index, const char *name);
extern Oid sample_find_repacked_table(Relation index, const char *name);
extern List *sample_find_namesakes(Relation index, const char *name);
extern Oid sample_find_shared(Relation index, const char *name);

#endif /* SAMPLE_NAME_H */
