/*
 * format1.h
 *	  Reading the metapage of format 1.
 */
#ifndef FORMAT1_H
#define FORMAT1_H

#include "storage/format.h"

extern void format1_convert(const void *contents, Meta *meta);

#endif /* FORMAT1_H */
