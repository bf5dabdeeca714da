/*
 * nearest.h
 *	  What the planner, the top-N node and the scans beneath it tell each
 *	  other.
 */
#ifndef NEAREST_H
#define NEAREST_H

#include <math.h>

#include "commands/explain.h"
#include "nodes/extensible.h"

#include "executor/prices.h"
#include "executor/score.h"
#include "search/search.h"

/* Which of its input's rows the rest of a query needs. */
typedef enum RankingForm
{
	FORM_ROWS,		  /* the first so many */
	FORM_PEERS,		  /* those, and all that tie with the last */
	FORM_GROUPS,	  /* all up to the best row of the last wanted group */
	FORM_AGGREGATES,  /* the same, but a NULL key is no group's best */
	FORM_WHOLE_GROUPS /* all rows of the groups that those have */
} RankingForm;

/* What its first sort key is made of. */
typedef enum KeyKind
{
	KEY_DISTANCE,
	KEY_FUNCTION, /* of distances alone */
	KEY_SCORE,	  /* of other columns too */
	KEY_UNBOUNDED /* no distance rules a row out, so each is estimated */
} KeyKind;

/* A top-N node's custom_private, one of each. */
enum
{
	TOP_N_PLAN,
	TOP_N_SCORES,		/* the score, and the same for one row */
	TOP_N_TERM_SOURCES, /* a list of TermSources */
	TOP_N_SORT_CLAUSES, /* a SortGroupClause for each key */
	TOP_N_GROUP_HASHES	/* the function for each grouping expression */
};

/*
 * Its custom_exprs, a list of each.  Its custom_scan_tlist is the columns of
 * an input, the distances, and then places for the keys and the rank.
 */
enum
{
	TOP_N_LIMITS,  /* the count and the offset, which may be NULL */
	TOP_N_VECTORS, /* a distance's operands, unless an input has measured it */
	TOP_N_QUERIES,
	TOP_N_KEYS,
	TOP_N_GROUPS,
	TOP_N_TERMS,	/* of the score; NULL for one that varies with the row */
	TOP_N_ROW_TERMS /* after the distances; NULL for one that is not known */
};

typedef struct TopNPlan
{
	RankingForm form;
	bool plain; /* it wants the nearest of all rows, as an index scan does */
	bool open;	/* a cursor takes as many rows as it likes */
	bool locks; /* a row that cannot be locked must be replaced */
	bool skips; /* as must one that somebody else has locked */
	bool repeatable; /* the input may be run again */
	bool secret; /* row security hides rows, which no counter may tell of */
	int cutoff_param; /* the executor's slot by which the scans find it */

	Oid index;		   /* the first, if there are partitions */
	Oid function;	   /* of the distance operator */
	Range domain;	   /* of its results */
	bool query_varies; /* it comes from a joined row */
	KeyKind key;

	/* The inputs: a search, the plan without the index, or both. */
	bool has_search;
	bool has_fallback;
	bool lists_groups;	   /* every scan has ScanPlan.group_keys */
	AttrNumber row_column; /* the fallback's ctid, or 0 */
	double fallback_price; /* less that of the search's hash tables */
	double join_price;	   /* for each row of the search */
	double join_share; /* of those rows that the joins are expected to keep */
} TopNPlan;

/* A B-tree in which to look up a list of values. */
typedef struct KeyLookup
{
	int column; /* that has them, from 1; 0 if there is no such lookup */
	Oid index;
	Oid equality;
	Oid collation;
} KeyLookup;

/* A condition that compares "slope * distance + offset" with a limit. */
typedef struct Threshold
{
	double slope;
	double offset;
} Threshold;

/* A filtered scan's custom_exprs, a list of each. */
enum
{
	SCAN_DISTANCES,
	SCAN_QUERIES,
	SCAN_FARTHEST, /* a threshold's query and limit, or nothing */
	SCAN_NEAREST,
	SCAN_BTREE_KEYS, /* the conditions for ScanPlan.btree, in its columns */
	SCAN_BTREE_CONDITIONS /* and in the table's */
};

/* The only member of its custom_private. */
typedef struct ScanPlan
{
	Oid index;
	int cutoff_param;

	/* Its filter. */
	double share;		 /* of the rows with a vector that pass */
	double filter_price; /* for each row */
	Threshold farthest;
	Threshold nearest;

	/* Its bitmap.  Without one, the rows are those of the table. */
	double bitmap_rows;
	double bitmap_price; /* before the first row */
	Oid btree;			 /* that is read in place of an input, or InvalidOid */
	bool array_lookup;	 /* it is a B-tree's, by an array of unknown length */
	KeyLookup join_keys; /* its input is no bitmap, but a join's other side */

	KeyLookup group_keys; /* lists the rows of given groups */
} ScanPlan;

/* A top-N node's progress.  The scans beneath it skip what it cannot use. */
typedef struct Cutoff
{
	const TopNPlan *plan;
	uint64 wanted;	/* rows or groups; may be ALL_ROWS */
	uint64 settled; /* of those, by earlier rounds */
	double floor;	/* a distance within which those lie */
	uint64 found;	/* rows */
	bool ties;		/* also the rows that tie with the last */
	double rank;	/* of the last wanted row so far; infinity until found */
	double reach;	/* no row at a greater distance is wanted */
	bool boundless; /* the score has no bound, so the reach will not fall */

	/* The best that a row could rank without a distance. */
	double null_rank;
	double nan_rank;

	/* The latest row, if it has not come from the graph. */
	Relation index; /* else NULL */
	ItemPointerData row;

	bool sated; /* more rows with the latest one's vector are of no use */
	bool skips; /* a row that seems locked is kept, but does not count */
	bool seems_locked; /* the latest row */
	bool whole;		   /* no row may be left out, but those of other groups */
	Datum groups;	   /* an array of the wanted ones' values, or 0 */

	double spent;		  /* by the scans */
	SearchCounts *counts; /* theirs, since the top-N node's last rescan */
	int64 join_buffers; /* read by the nodes between them and the top-N node */
	bool exhaustive;	/* all rows of a table or the fallback were read */
	bool closed;		/* no more rows are wanted */
	bool conceded;		/* a scan has left the query to the fallback plan */
} Cutoff;

extern Node *nearest_pack(const void *bytes, Size size);
extern void nearest_unpack(const Node *packed, void *bytes, Size size);
extern NullableDatum nearest_evaluate(PlanState *node, ExprState *expression);
extern void nearest_explain_expression(CustomScanState *node,
									   const char *label, Node *expression,
									   List *ancestors, ExplainState *es);
extern void nearest_explain_order(CustomScanState *node, Oid index,
								  List *distances, List *ancestors,
								  ExplainState *es);
extern void nearest_explain_counts(SearchCounts counts, ExplainState *es);

/* Could a row of this rank be among those wanted? */
static inline bool
cutoff_admits(const Cutoff *cutoff, double rank)
{
	return rank < cutoff->rank || (cutoff->ties && rank == cutoff->rank);
}

/* Have as many rows or groups arrived as are wanted? */
static inline bool
cutoff_is_full(const Cutoff *cutoff)
{
	return !isinf(cutoff->rank);
}

static inline void
search_counts_add(SearchCounts *total, SearchCounts more)
{
	total->nodes_expanded += more.nodes_expanded;
	total->nodes_scored += more.nodes_scored;
	total->pages += more.pages;
	total->direct_reads += more.direct_reads;
}

#endif /* NEAREST_H */
