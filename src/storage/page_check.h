/*
 * page_check.h
 *	  The checks that all bytes from disk pass, however they were read.
 *
 * Each returns NULL, or a sentence that says what is wrong.
 */
#ifndef PAGE_CHECK_H
#define PAGE_CHECK_H

#include "storage/format.h"

extern const char *check_page_frame(Page page);
extern const char *check_page(Page page, BlockNumber block);
extern const char *check_meta(const Meta *meta);
extern const char *check_node(const DiskNode *node, const Layout *layout,
							  NodeId id);

#endif /* PAGE_CHECK_H */
