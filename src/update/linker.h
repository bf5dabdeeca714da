/*
 * linker.h
 *	  Linking a vertex into the stored graph.
 */
#ifndef LINKER_H
#define LINKER_H

#include "cache/codes.h"
#include "storage/links.h"
#include "update/vertex_copies.h"

extern int linker_link_backlog(Store *store, int limit);
extern void linker_relink(Store *store, NodeId id);
extern void linker_choose_again(VertexCopies *copies, int limit,
								EdgeEdit *edit);

#endif /* LINKER_H */
