/*
 * format_old.h
 *	  Reading the metapages of earlier formats.
 */
#ifndef FORMAT_OLD_H
#define FORMAT_OLD_H

#include "storage/format.h"

extern bool meta_page_is_readable(Page page);
extern bool meta_page_is_old(Page page);
extern Size meta_page_size(Page page);
extern const Meta *meta_page_read(Page page, Meta *room);
extern void old_meta_page_backlog(Page page, Backlog *backlog);
extern void old_meta_page_calibration(Page page, Calibration *calibration);

#endif /* FORMAT_OLD_H */
