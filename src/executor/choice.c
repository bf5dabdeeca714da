/*
 * choice.c
 *	  Which way a filtered scan should take, given what it has spent and found.
 *
 * The graph is the cheap way while many of the nearest rows pass.  The other
 * way lists all rows that may pass: by a bitmap, by reading the table, or by
 * leaving the query to the fallback plan.  The planner's estimates only choose
 * what is tried first.
 *
 * Nothing here needs a running server; strategy.c acts on these choices.
 */
#include "postgres.h"

#include "executor/bitmap_rows.h"
#include "executor/choice.h"
#include "executor/key_map.h"
#include "search/stopping.h"

/* Whatever the estimates say, try the graph if it costs this much less. */
#define TRIAL_SHARE 8

/* The most to spend without a find, if the other way's price is a guess. */
#define PATIENCE 500.0

/* The planner's estimate never counts for more than this many walks so far. */
#define ESTIMATE_WEIGHT 2

/* See list_size_for(). */
#define RANK_MARGIN 1.5
#define REJECTED_EXPONENT 0.75
#define FEW_TIES 1.2

/* The bytes that a list takes for each node, in the walk and in the search. */
#define LIST_ENTRY_SPACE 64

static bool
has_fallback(const Situation *now)
{
	return now->cutoff->plan->has_fallback && !now->cutoff->whole;
}

/* Must every row that passes be fetched? */
static bool
has_no_reach(const Situation *now)
{
	return now->cutoff->boundless && !has_threshold(now);
}

/*
 * Of rows that come in no order, each has a chance of being among the best so
 * far.  Those are measured, and all of them if that is cheap.
 */
static double
price_of_ranking(const Situation *now)
{
	double passing = Max(now->plan->share * now->rows, 1);
	double wanted = Min((double) now->cutoff->wanted, passing);

	if (!vector_is_toasted(now->dims))
		return passing * price_of_vector(now->dims);
	return passing * PRICE_LONE_CODE +
		   wanted * log(passing / wanted) *
			   (price_of_node(now->dims) + price_of_vector(now->dims));
}

static double
price_of_table(const Situation *now)
{
	return now->pages * PRICE_PAGE +
		   (now->rows + now->listed_rows) *
			   (PRICE_ROW + now->plan->filter_price) +
		   now->plan->share * now->rows * now->cutoff->plan->join_price +
		   price_of_ranking(now);
}

/* One that has not ended is taken to have several times what was read. */
static double
price_of_bitmap(const Situation *now)
{
	const ScanPlan *plan = now->plan;
	double rows = Max(plan->bitmap_rows, 4.0 * (double) now->bitmap_rows);
	double price =
		(now->bitmap_begun ? 0 : plan->bitmap_price) + rows * PRICE_CODE;
	double tries = (double) now->cutoff->wanted;

	if (has_no_reach(now))
		return price + rows * price_of_row(now) + price_of_ranking(now);
	if (plan->join_keys.column == 0)
		tries /= now->cutoff->plan->join_share;
	return price + Min(tries, rows) * price_of_row(now);
}

static void
offer_way(Situation *now, Source way, double price)
{
	if (price > now->other_price)
		return;
	now->other_way = way;
	now->other_price = price;
}

/* Sets the way that the scan takes if not the graph, and its price. */
void
choose_other_way(Situation *now)
{
	now->other_price = INFINITY;
	if (now->has_bitmap)
		offer_way(now, SOURCE_BITMAP, price_of_bitmap(now));
	if (has_fallback(now))
		offer_way(now, SOURCE_NONE, now->cutoff->plan->fallback_price);
	else if (!now->has_bitmap || has_no_reach(now))
		offer_way(now, SOURCE_TABLE, price_of_table(now));
}

/*
 * The list with which to find the wanted rows, if the last has this rank among
 * all.  It has a margin, since no calibration has seen the filter.  But it
 * need not find every row that the filter rejects on the way.  Rows that pass
 * only near that rank are the likeliest to be missed, and need more.  If
 * nothing is rejected it is an index scan's.
 */
double
list_size_for(const Situation *now, double rank)
{
	double wanted = (double) now->cutoff->wanted +
					(isinf(now->nearest) ? 0 : (double) now->too_near);
	double like =
		rank <= wanted ? rank : wanted * pow(rank / wanted, REJECTED_EXPONENT);
	double margin = now->cutoff->plan->plain && rank <= FEW_TIES * wanted
						? 1
						: RANK_MARGIN;
	double skew = margin > 1 ? Max(2.0 * now->halfway_rank - rank, 0) : 0;
	double size = now->list_size_at(
		now->walk, (uint32) Min(margin * like + skew, MAX_NODES));

	return Max(size, margin * rank);
}

/* A threshold may leave far fewer rows than are wanted. */
double
first_rank(const Situation *now)
{
	double wanted = (double) now->cutoff->wanted;

	return has_threshold(now) ? Min(wanted, RECALL_ROWS) : wanted;
}

/* What it would take to walk on to this rank. */
static double
price_of_rank(const Situation *now, double rank)
{
	return (list_size_for(now, rank) - now->list_size) *
			   price_of_node(now->dims) +
		   Max(rank - (double) (now->tried + now->too_near), 0) *
			   price_of_row(now);
}

static bool
list_is_too_long(const Situation *now, double rank)
{
	return list_size_for(now, rank) >
		   Min(now->rows / 2, Max(now->memory / LIST_ENTRY_SPACE,
								  16 * list_size_for(now, 1)));
}

/*
 * If "bitmap_rows" is not 0, the answer holds only if the bitmap has more rows
 * than that: one with few ends there, and one with too many shows it.
 */
bool
graph_is_worth_trying(const Situation *now, double *bitmap_rows)
{
	const ScanPlan *plan = now->plan;
	const TopNPlan *top = now->cutoff->plan;
	double rank =
		(double) now->cutoff->wanted / (plan->share * top->join_share);
	double first_price;
	double trial_price;
	bool promising;

	*bitmap_rows = 0;
	if (has_no_reach(now) || list_is_too_long(now, first_rank(now)))
		return false;
	first_price = price_of_rank(now, first_rank(now));

	/* A trial that fails has put its whole list to the joins. */
	trial_price = first_price + list_size_for(now, first_rank(now)) *
									plan->share * top->join_price;
	promising = price_of_rank(now, rank) < now->other_price ||
				trial_price * TRIAL_SHARE < now->other_price;
	if (now->other_way != SOURCE_BITMAP)
		return promising ||
			   (has_threshold(now) && first_price < now->other_price);
	if (!promising)
		*bitmap_rows =
			Max(2 * plan->bitmap_rows, 3 * first_price / PRICE_CODE);
	else if (plan->bitmap_price < first_price / 2)
		*bitmap_rows = BITMAP_BATCH;
	return true;
}

/* All of the fallback's price is at stake, whichever partition spends it. */
static double
spent_against_other_way(const Situation *now)
{
	return now->other_way == SOURCE_NONE ? now->cutoff->spent : now->spent;
}

static bool
walk_is_hopeless(const Situation *now, double rank)
{
	const Cutoff *cutoff = now->cutoff;
	double spent = spent_against_other_way(now);

	if (list_is_too_long(now, rank) ||
		price_of_rank(now, rank) > now->other_price)
		return true;
	if (cutoff_is_full(cutoff) && scan_reach(now) >= RANK_INFINITY)
		return true;
	if (now->tried == 0 && now->too_near > 0)
		return spent > now->other_price;
	if (cutoff->found == 0 && now->other_way != SOURCE_TABLE)
		return spent > Min(PATIENCE, now->other_price / 2);
	return spent > now->other_price / (cutoff_is_full(cutoff) ? 1 : 2);
}

/*
 * The rank among all rows at which the last wanted one is to be expected.  The
 * planner's estimate counts as one more find, among as many rows as it says.
 */
static double
expected_rank(const Situation *now)
{
	const Cutoff *cutoff = now->cutoff;
	double list_size = now->list_size;
	double too_near = Min((double) now->too_near, list_size);
	uint64 missing = cutoff->wanted - (too_near > 0 ? cutoff->settled : 0);
	double seen = list_size - too_near;

	seen += Min(1 / (now->plan->share * cutoff->plan->join_share),
				ESTIMATE_WEIGHT * seen);

	/* Enough rows may have come, but of too few groups. */
	return Max(list_size, too_near + seen * (double) missing /
										 ((double) cutoff->found + 1));
}

/* Only a walk with a reach is ever done.  One that goes on gets a new size. */
Verdict
review_walk(const Situation *now, WalkReport report, double *list_size)
{
	bool has_reach = scan_reach(now) < RANK_INFINITY;
	double rank = has_reach ? report.within : expected_rank(now);
	double needed = list_size_for(now, rank);

	if (has_reach && !report.lost_duplicates && needed <= 1.1 * now->list_size)
		return WALK_IS_DONE;
	if (report.exhausted || report.lost_duplicates ||
		walk_is_hopeless(now, rank))
		return WALK_GIVES_UP;
	*list_size = Max(Min(needed, 1.5 * now->list_size + RECALL_ROWS),
					 1.1 * now->list_size + 1);
	return WALK_GOES_ON;
}

/* Between two reviews, on a long chain of duplicates. */
bool
walk_has_overrun(const Situation *now)
{
	return now->tried > 2 * (uint64) now->list_size &&
		   spent_against_other_way(now) > now->other_price;
}

/* The scan notes each row that it tries. */
bool
has_tried_too_many(const Situation *now)
{
	return (double) (now->listed + now->tried) >
		   Max(now->memory / KEY_ENTRY_SPACE, 4.0 * now->list_size);
}

/*
 * Where the next row should come from, or SOURCE_NONE for the fallback plan.
 * Joins or other conditions may reject all of a large bitmap's rows.
 */
Source
review_bitmap(const Situation *now)
{
	const Cutoff *cutoff = now->cutoff;

	if (has_fallback(now) &&
		cutoff->spent > Max(cutoff->plan->fallback_price / 2, PATIENCE))
		return SOURCE_NONE;
	if (now->bitmap_tries == BITMAP_TRIAL && cutoff->found == 0 &&
		!cutoff->whole && cutoff->plan->join_price == 0 &&
		(double) now->bitmap_rows * PRICE_FETCH / 2 > price_of_table(now))
		return SOURCE_TABLE;
	return SOURCE_BITMAP;
}

/* Whatever was estimated, have the joins cost the fallback's price? */
bool
joins_have_overrun(const Situation *now)
{
	return has_fallback(now) &&
		   (double) now->cutoff->join_buffers * PRICE_PAGE >
			   Max(now->cutoff->plan->fallback_price, PATIENCE);
}
