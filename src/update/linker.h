/*
 * linker.h
 *	  Linking a vertex into the stored graph.
 */
#ifndef LINKER_H
#define LINKER_H

#include "storage/store.h"

extern int linker_link_backlog(Store *store, int limit);
extern void linker_relink(Store *store, NodeId id);

#endif /* LINKER_H */
