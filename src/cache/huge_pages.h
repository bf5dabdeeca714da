/*
 * huge_pages.h
 *	  Backing a shared segment with transparent huge pages, where Linux can.
 */
#ifndef HUGE_PAGES_H
#define HUGE_PAGES_H

#include "storage/dsm.h"

extern void huge_pages_request(char *view, Size size, int share, int shares);
extern char *huge_pages_view(dsm_segment *segment);
extern void huge_pages_advise(char *memory, Size size);

#endif /* HUGE_PAGES_H */
