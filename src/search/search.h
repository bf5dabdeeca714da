/*
 * search.h
 *	  Beam search of a stored index, steered by the codes.
 */
#ifndef SEARCH_H
#define SEARCH_H

#include "graph/beam.h"
#include "kernels/byte_table.h"
#include "search/effort.h"
#include "search/reader.h"
#include "search/scorer.h"

/* What two nodes lead to, and the start of a round. */
#define MAX_FRESH (2 * (MAX_DEGREE + 1) + CODE_ROUND)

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
	Scorer scorer;
	Reader reader;
	Beam beam;
	NodeSet pages;
	SearchCounts counts;
	NodeId expected; /* the node last prefetched */
	bool with_backlog;
	bool exhaustive;		   /* it starts from every node */
	NodeId missed[MAX_MISSED]; /* see Calibration */
	int nmissed;

	/* The nodes last met, which are yet to be scored. */
	NodeId fresh[MAX_FRESH];
	int nfresh;
	int nloaded; /* the first of them, which an earlier hop met */

	/* Its caller may set these before the first search_next(). */
	uint32 tolerance; /* the deleted nodes that it may still pass through */
	uint32 limit;	  /* it returns no row until it has this many; or 0 */

	/* What decides when it ends. */
	Effort effort;
	uint64 nearest[RECALL_ROWS]; /* the best scores so far; see top_k.h */
	float spread;				 /* of the entry points' estimates */
	float rounding;				 /* see SearchProgress */
	uint32 vertices;			 /* that it has returned */
	uint32 last_gain;			 /* "vertices" when "nearest" last changed */
	uint32 overtime;			 /* vertices read only for fear of the codes */
	uint32 first_rows_cost;		 /* "vertices" when it first ended */
	int misled;					 /* by the codes, lately */

	/* The node that search_next() last returned. */
	NodeId id;
	DiskNode *node;
	float score; /* see frame_score() */
} Search;

extern Allocator current_allocator(void);
extern bool search_is_worthwhile(const Store *store);
extern Search *search_begin(const Codes *codes, const float *placed_query);
extern Search *search_begin_with(const Codes *codes, const float *placed_query,
								 const Calibration *calibration);
extern Search *search_begin_graph(const Codes *codes,
								  const float *placed_query);
extern uint32 search_list_size(const Search *search, uint32 rank);
extern bool search_next(Search *search, uint32 list_size);
extern bool search_take_runner_up(Search *search);
extern SearchCounts search_counts(const Search *search);

#endif /* SEARCH_H */
