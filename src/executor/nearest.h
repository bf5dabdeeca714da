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

#include "executor/join_meter.h"
#include "search/search.h"

/*
 * Prices of work on cached data, in rough microseconds.  They choose between
 * ways to the same answer.  The planner's costs would not do: they charge for
 * reading every page, and nothing for detoasting a vector.
 */
#define PRICE_NODE 1.2		/* expanding one */
#define PRICE_FETCH 0.4		/* a row from a random page */
#define PRICE_CODE 0.025	/* a row from a bitmap to its estimate */
#define PRICE_BITMAP 0.08	/* a row into a TIDBitmap and out again */
#define PRICE_ROW 0.04		/* a row of a page that is at hand */
#define PRICE_PAGE 0.3		/* in a sequential scan */
#define PRICE_DESCENT 0.6	/* of a B-tree */
#define PRICE_OPERATOR 0.01 /* what the planner calls cpu_operator_cost */

/* A narrower vector is in its row, where measuring it beats estimating. */
#define MIN_TOASTED_DIMS 400

/* In place of a bitmap, an input whose values are looked up in a B-tree. */
typedef struct JoinKeys
{
	AttrNumber column; /* of the input; 0 if it is a bitmap after all */
	Oid index;
	Oid equality;
	Oid collation;
} JoinKeys;

/* Both nodes keep one in custom_private. */
typedef struct NearestPlan
{
	Oid index;
	Oid function;	  /* of the distance operator */
	bool nulls_first; /* where NULL distances sort */
	bool nans_first;
	bool repeatable; /* the input may be run again to get more rows */

	/* A top-N node's inputs: a graph search, a rival plan, or both. */
	bool has_search;
	bool has_rival;
	AttrNumber row_column; /* the rival's ctid, or 0 */
	double rival_price;
	double join_price; /* for each row of the search */
	double join_share; /* of those rows that the joins are expected to keep */

	/* A scan's filter. */
	double share;
	double filter_price; /* for each row */
	bool has_threshold;	 /* on slope * distance + offset */
	double slope;
	double offset;

	/* Its bitmap.  Without one, the rows are those of the table. */
	double bitmap_rows;
	double bitmap_price; /* before the first row */

	bool shares_subplans; /* it may run those of a filter or a join */
	JoinKeys keys;
} NearestPlan;

/* A scan's custom_exprs.  The last two are there only with a threshold. */
enum
{
	SCAN_DISTANCE,
	SCAN_QUERY,
	SCAN_THRESHOLD_QUERY,
	SCAN_THRESHOLD
};

/*
 * A top-N node's custom_exprs.  Its custom_scan_tlist is the columns of an
 * input, then the distance, then a place for the rank.
 */
enum
{
	TOP_N_VECTOR,
	TOP_N_QUERY
};

/* A row's rank is its distance, or else one of these or their negatives. */
#define RANK_INFINITY 1e300
#define RANK_NAN 1e301
#define RANK_NULL 1e302

/* A top-N node's progress.  The scans beneath it skip what it cannot use. */
typedef struct Cutoff
{
	uint64 wanted; /* may be ALL_ROWS */
	bool ties;	   /* also the rows that tie with the last */
	uint64 found;
	double rank; /* of the last wanted row so far; infinity until found */
	bool sated;	 /* more rows at the latest one's distance are of no use */
	bool skips;	 /* a row that seems locked is kept, but does not count */
	bool seems_locked; /* the latest row */

	const NearestPlan *plan;
	const JoinMeter *joins; /* counts nothing without a rival */
	double spent;			/* by the scans */
	bool closed;			/* no more rows are wanted */
	bool conceded;			/* a scan has left the query to the rival plan */
} Cutoff;

extern List *nearest_plan_pack(const NearestPlan *plan);
extern NearestPlan nearest_plan_unpack(const List *packed);
extern NullableDatum nearest_evaluate(PlanState *node, ExprState *expression);
extern bool nearest_has_changing_hash(PlanState *node);
extern void nearest_explain(CustomScanState *node, Expr *distance,
							const char *strategy, const SearchCounts *counts,
							List *ancestors, ExplainState *es);

/* Could a row of this rank be among those wanted? */
static inline bool
cutoff_admits(const Cutoff *cutoff, double rank)
{
	return rank < cutoff->rank || (cutoff->ties && rank == cutoff->rank);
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
