/*
 * sample_option.h
 *	  Reading the sample that an index names, or doing without it.
 */
#ifndef SAMPLE_OPTION_H
#define SAMPLE_OPTION_H

#include "utils/relcache.h"

#include "catalog/sample.h"

extern Sample sample_for_build(Relation heap, Relation index, bool concurrent,
							   uint32 max_count);
extern void sample_check_for_build(Relation heap, Relation index);
extern void sample_check_for_rebuild(Relation index, const char *name,
									 const char *column);

#endif /* SAMPLE_OPTION_H */
