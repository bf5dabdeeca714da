/*
 * edges_back.h
 *	  Giving a vertex's neighbours edges to it.
 */
#ifndef EDGES_BACK_H
#define EDGES_BACK_H

#include "update/vertex_copies.h"

extern void edges_back_add(Store *store, Reader *reader,
						   const VertexCopies *copies, const NodeId *edges,
						   int count, bool thorough);

#endif /* EDGES_BACK_H */
