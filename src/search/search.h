/*
 * search.h
 *	  Beam search of a stored index, steered by the codes.
 */
#ifndef SEARCH_H
#define SEARCH_H

#include "cache/codes.h"
#include "graph/beam.h"
#include "search/reader.h"

typedef struct SearchCounts
{
	uint64 nodes_expanded;
	uint64 nodes_scored;
	uint64 pages; /* distinct node pages */
	uint64 direct_reads;
} SearchCounts;

/* It holds no pin or lock between calls. */
typedef struct Search
{
	const Codes *codes;
	const float *query;
	const CodeTable *table; /* NULL if nodes are scored by their vectors */
	Reader reader;
	Beam beam;
	NodeSet pages;
	SearchCounts counts;
	NodeId expected; /* the node last prefetched */
	DiskNode *scratch;
	uint8 *code;
	int misled; /* by the codes, lately */

	/* The vertex that search_next() last returned. */
	NodeId id;
	DiskNode *node;
	float score; /* see frame_score() */
} Search;

extern Allocator current_allocator(void);
extern Search *search_begin(const Codes *codes, const float *placed_query);
extern bool search_next(Search *search, uint32 list_size);
extern SearchCounts search_counts(const Search *search);

#endif /* SEARCH_H */
