/*
 * linker.h
 *	  Linking a vertex into the stored graph.
 */
#ifndef LINKER_H
#define LINKER_H

#include "cache/codes.h"

extern float node_radius(const Codes *codes, const DiskNode *node);
extern float node_excess(const Codes *codes, const DiskNode *node);
extern int linker_link_backlog(Store *store, int limit);
extern void linker_relink(Store *store, NodeId id);

#endif /* LINKER_H */
