/*
 * strategy.c
 *	  Where a filtered scan gets its rows from, and when it tries another way.
 *
 * The graph is the cheap way while many of the nearest rows pass.  The other
 * way lists all rows that may pass: by a bitmap, by reading the table, or by
 * leaving the query to the fallback plan.  The planner's estimates only choose
 *what is tried first.  From then on we go by what has been spent and found.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "executor/bitmap_rows.h"
#include "executor/demand.h"
#include "executor/index_query.h"
#include "executor/key_map.h"
#include "executor/strategy.h"
#include "search/effort.h"
#include "search/shortlist.h"
#include "search/walk.h"
#include "storage/row_list.h"

/* Whatever the estimates say, try the graph if it costs this much less. */
#define TRIAL_SHARE 8

/* The most to spend without a find, if the other way's price is a guess. */
#define PATIENCE 500.0

/* See list_size_for(). */
#define RANK_MARGIN 1.5
#define REJECTED_EXPONENT 0.75

struct Strategy
{
	StrategyInput in;
	Store *store;
	Gauge *gauge; /* NULL if nodes say nothing about this query */
	Source source;

	double row_price; /* of trying a row, joins included */
	Source other_way; /* SOURCE_NONE for the fallback plan */
	double other_price;

	int lists_left;
	BlockNumber list_block;
	RowPage *list_page;
	int list_position;
	uint64 listed;

	Walk *walk;
	uint32 list_size;
	bool walk_exhausted;
	double walk_price; /* of its nodes */
	uint64 too_near;   /* rows below a threshold, or of an earlier tier */
	double halfway;	   /* the distance at which half the wanted were found */
	uint32 halfway_rank;
	uint64 tried;
	double spent;

	BitmapRows *bitmap;
	uint64 bitmap_rows;
	uint64 bitmap_tries;
	bool bitmap_ended;
	Shortlist *shortlist;
};

/* No row at a greater distance is wanted. */
static double
farthest(const Strategy *strategy)
{
	return Min(strategy->in.cutoff->reach, strategy->in.farthest);
}

static bool
has_threshold(const Strategy *strategy)
{
	return strategy->in.farthest < RANK_INFINITY;
}

/*
 * The graph need not give a row at a lesser distance.  Those of earlier tiers
 * count only once all rows are known, and then it is not the last source,
 * unless a threshold ends the search.
 */
static double
nearest(const Strategy *strategy)
{
	return has_threshold(strategy)
			   ? strategy->in.nearest
			   : Max(strategy->in.nearest, strategy->in.cutoff->floor);
}

static bool
has_fallback(const Strategy *strategy)
{
	return strategy->in.cutoff->plan->has_fallback &&
		   !strategy->in.cutoff->whole;
}

static void
spend(Strategy *strategy, double price)
{
	strategy->spent += price;
	strategy->in.cutoff->spent += price;
}

/*
 * The list with which to find the wanted rows, if the last has this rank among
 * all.  It has a margin, since no calibration has seen the filter.  But it
 * need not find every row that the filter rejects on the way.  Rows that pass
 * only near that rank are the likeliest to be missed, and need more.  With no
 * filter it is an index scan's.
 */
static double
list_size_for(const Strategy *strategy, double rank)
{
	double wanted =
		(double) strategy->in.cutoff->wanted +
		(isinf(strategy->in.nearest) ? 0 : (double) strategy->too_near);
	double like =
		rank <= wanted ? rank : wanted * pow(rank / wanted, REJECTED_EXPONENT);
	double margin = strategy->in.cutoff->plan->plain ? 1 : RANK_MARGIN;
	double skew = margin > 1 ? Max(2.0 * strategy->halfway_rank - rank, 0) : 0;
	double size = walk_list_size(
		strategy->walk, (uint32) Min(margin * like + skew, MAX_NODES));

	return Max(size, margin * rank);
}

/* A threshold may leave far fewer rows than are wanted. */
static double
first_rank(const Strategy *strategy)
{
	double wanted = (double) strategy->in.cutoff->wanted;

	return has_threshold(strategy) ? Min(wanted, RECALL_ROWS) : wanted;
}

/* What it would take to walk on to this rank. */
static double
price_of_rank(const Strategy *strategy, double rank)
{
	return (list_size_for(strategy, rank) - strategy->list_size) * PRICE_NODE +
		   Max(rank - (double) (strategy->tried + strategy->too_near), 0) *
			   strategy->row_price;
}

/* The list takes about 64 bytes a node, here and in the search. */
static double
longest_list(const Strategy *strategy)
{
	return Min(strategy->store->meta.rows / 2.0,
			   Max(work_mem * 16.0, 16 * list_size_for(strategy, 1)));
}

static double
price_of_bitmap(const Strategy *strategy, double rows)
{
	const ScanPlan *plan = strategy->in.plan;
	const Cutoff *cutoff = strategy->in.cutoff;
	double tries = (double) cutoff->wanted;

	if (plan->join_keys.column == 0)
		tries /= cutoff->plan->join_share;
	return (strategy->bitmap == NULL ? plan->bitmap_price : 0) +
		   rows * PRICE_CODE + Min(tries, rows) * strategy->row_price;
}

/*
 * The table's rows come in no order, so each has a chance of being among the
 * best so far.  Those are measured, and all of them if that is cheap.
 */
static double
price_of_table(const Strategy *strategy)
{
	const StrategyInput *in = &strategy->in;
	const Meta *meta = &strategy->store->meta;
	double passing = Max(in->plan->share * (double) meta->rows, 1);
	double wanted = Min((double) in->cutoff->wanted, passing);
	double price = RelationGetNumberOfBlocks(in->heap) * PRICE_PAGE +
				   (double) (meta->rows + meta->listed_rows) *
					   (PRICE_ROW + in->plan->filter_price) +
				   passing * in->cutoff->plan->join_price;

	if (meta->shape.dims < MIN_TOASTED_DIMS)
		return price + passing * PRICE_MEASURE;
	return price + passing * PRICE_LONE_CODE +
		   wanted * log(passing / wanted) * (PRICE_NODE + PRICE_DETOAST);
}

static void
choose_other_way(Strategy *strategy, double bitmap_rows)
{
	const TopNPlan *top = strategy->in.cutoff->plan;

	strategy->other_price = INFINITY;
	if (strategy->in.bitmap != NULL)
	{
		strategy->other_way = SOURCE_BITMAP;
		strategy->other_price = price_of_bitmap(strategy, bitmap_rows);
	}
	else if (!has_fallback(strategy))
	{
		strategy->other_way = SOURCE_TABLE;
		strategy->other_price = price_of_table(strategy);
	}
	if (has_fallback(strategy) && top->fallback_price <= strategy->other_price)
	{
		strategy->other_way = SOURCE_NONE;
		strategy->other_price = top->fallback_price;
	}
}

static void
concede(Strategy *strategy)
{
	strategy->source = SOURCE_NONE;
	strategy->in.cutoff->conceded = strategy->in.cutoff->closed = true;
}

static void
take_other_way(Strategy *strategy)
{
	strategy->source = strategy->other_way;
	if (strategy->other_way == SOURCE_NONE)
		concede(strategy);
}

static Shortlist *
shortlist_of(Strategy *strategy)
{
	if (strategy->shortlist == NULL)
		strategy->shortlist = shortlist_begin(strategy->store, strategy->gauge,
											  strategy->in.heap);
	return strategy->shortlist;
}

/*
 * Moves rows from the bitmap to the shortlist, until about "most" have come.
 */
static void
read_bitmap(Strategy *strategy, double most)
{
	Shortlist *shortlist = shortlist_of(strategy);

	if (strategy->bitmap == NULL)
		strategy->bitmap = bitmap_rows_begin(
			strategy->in.bitmap, &strategy->in.plan->join_keys,
			strategy->in.heap, strategy->in.cutoff->plan->secret);
	do
	{
		ItemPointerData rows[BITMAP_BATCH];
		int count = bitmap_rows_read(strategy->bitmap, rows);

		shortlist_add(shortlist, rows, count);
		strategy->bitmap_rows += count;
		strategy->bitmap_ended = count == 0;
	} while (!strategy->bitmap_ended && !shortlist_is_full(shortlist) &&
			 (double) strategy->bitmap_rows < most);
}

/* It may read some of the bitmap to find out. */
static bool
graph_is_worth_trying(Strategy *strategy)
{
	const StrategyInput *in = &strategy->in;
	double wanted = (double) in->cutoff->wanted;

	double share = in->plan->share * in->cutoff->plan->join_share;
	double first_price;
	double trial_price;
	bool promising;

	if (strategy->gauge == NULL || !search_is_worthwhile(strategy->store) ||
		(in->cutoff->boundless && !has_threshold(strategy)))
		return false;
	strategy->walk = walk_begin(strategy->store, strategy->gauge, in->heap);
	walk_set_limit(strategy->walk, in->cutoff->plan->plain
									   ? (uint32) Min(wanted, MAX_NODES)
									   : MAX_NODES);
	if (list_size_for(strategy, first_rank(strategy)) > longest_list(strategy))
		return false;
	first_price = price_of_rank(strategy, first_rank(strategy));

	/* A trial that fails has put its whole list to the joins. */
	trial_price = first_price + list_size_for(strategy, first_rank(strategy)) *
									in->plan->share *
									in->cutoff->plan->join_price;
	promising =
		price_of_rank(strategy, wanted / share) < strategy->other_price ||
		trial_price * TRIAL_SHARE < strategy->other_price;
	if (strategy->other_way != SOURCE_BITMAP)
		return promising || (has_threshold(strategy) &&
							 first_price < strategy->other_price);

	/* A bitmap with few rows ends here, and one with too many shows it. */
	if (!promising)
		read_bitmap(strategy, Max(2 * in->plan->bitmap_rows,
								  3 * first_price / PRICE_CODE));
	else if (in->plan->bitmap_price < first_price / 2)
		read_bitmap(strategy, BITMAP_BATCH);
	choose_other_way(strategy, Max(in->plan->bitmap_rows,
								   4.0 * (double) strategy->bitmap_rows));
	return !strategy->bitmap_ended;
}

/* All lives in the current memory context. */
Strategy *
strategy_begin(const StrategyInput *input)
{
	Strategy *strategy = palloc(sizeof(Strategy));
	Store *store = store_open(input->index);
	const Cutoff *cutoff = input->cutoff;
	float *query =
		cutoff->whole ? NULL : index_query_begin(store, input->query);

	store->snapshot = input->snapshot;
	*strategy =
		(Strategy) {.in = *input,
					.store = store,
					.source = SOURCE_LISTS,
					.row_price = PRICE_FETCH + input->plan->filter_price +
								 input->cutoff->plan->join_price,
					.halfway = -INFINITY,
					.lists_left = ROW_LISTS,
					.list_block = InvalidBlockNumber};
	if (query != NULL && store->frame.centre != NULL)
	{
		strategy->gauge = palloc(sizeof(Gauge));
		*strategy->gauge = gauge_make(store, query);
		if (strategy->gauge->blind)
			strategy->gauge = NULL;
	}
	choose_other_way(strategy, input->plan->bitmap_rows);
	if (cutoff->groups != (Datum) 0 && cutoff->plan->lists_groups)
	{
		strategy->bitmap =
			bitmap_rows_of_keys(&input->plan->group_keys, cutoff->groups,
								input->heap, input->snapshot);
		strategy->source = SOURCE_BITMAP;
	}
	else if (!graph_is_worth_trying(strategy))
		take_other_way(strategy);
	return strategy;
}

/*
 * Is a list worth reading before the graph?  Those that sort last are not: if
 * the graph has too few rows, the other way finds them.  But a threshold ends
 * the search, and NaN passes one such as "1 - distance > 0.5".
 */
static bool
list_is_wanted(const Strategy *strategy, RowListKind kind)
{
	const Cutoff *cutoff = strategy->in.cutoff;
	double rank = kind == ROWS_NULL ? cutoff->null_rank : cutoff->nan_rank;

	if (!has_threshold(strategy))
		return rank < RANK_NAN && cutoff_admits(cutoff, rank);
	return kind == ROWS_NAN && strategy->in.plan->farthest.slope < 0 &&
		   cutoff_admits(cutoff, rank);
}

/* The list being read is number "lists_left". */
static bool
next_from_lists(Strategy *strategy, ItemPointer row)
{
	for (;;)
	{
		RowPage *page = strategy->list_page;
		bool wanted = strategy->lists_left < ROW_LISTS &&
					  list_is_wanted(strategy, strategy->lists_left);

		if (wanted && page != NULL && strategy->list_position < page->count)
		{
			*row = page->rows[strategy->list_position++];
			return true;
		}
		if (wanted && BlockNumberIsValid(strategy->list_block))
		{
			if (page == NULL)
				strategy->list_page = palloc(PAGE_CAPACITY);
			strategy->list_block = row_list_read(
				strategy->store, strategy->list_block, strategy->list_page);
			strategy->list_position = 0;
			continue;
		}
		if (strategy->lists_left-- == 0)
			return false;
		strategy->list_block =
			strategy->store->meta.lists[strategy->lists_left].first;
		strategy->list_position = INT_MAX;
	}
}

static void
extend_walk(Strategy *strategy, double list_size)
{
	double price;

	strategy->list_size = (uint32) ceil(list_size);
	strategy->walk_exhausted =
		!walk_extend(strategy->walk, strategy->list_size, farthest(strategy));
	price = (double) walk_counts(strategy->walk).nodes_expanded * PRICE_NODE;
	spend(strategy, price - strategy->walk_price);
	strategy->walk_price = price;
}

/* All of the fallback's price is at stake, whichever partition has spent it.
 */
static double
spent_against_other_way(const Strategy *strategy)
{
	return strategy->other_way == SOURCE_NONE ? strategy->in.cutoff->spent
											  : strategy->spent;
}

static bool
walk_is_hopeless(const Strategy *strategy, double rank)
{
	const Cutoff *cutoff = strategy->in.cutoff;
	double spent = spent_against_other_way(strategy);

	if (strategy->walk_exhausted || walk_lost_duplicates(strategy->walk) ||
		list_size_for(strategy, rank) > longest_list(strategy) ||
		price_of_rank(strategy, rank) > strategy->other_price)
		return true;
	if (cutoff_is_full(cutoff) && farthest(strategy) >= RANK_INFINITY)
		return true;
	if (strategy->tried == 0 && strategy->too_near > 0)
		return spent > strategy->other_price;
	if (cutoff->found == 0 && strategy->other_way != SOURCE_TABLE)
		return spent > Min(PATIENCE, strategy->other_price / 2);
	return spent > strategy->other_price / (cutoff_is_full(cutoff) ? 1 : 2);
}

/* The rank among all rows at which the last wanted one is to be expected. */
static double
expected_rank(const Strategy *strategy)
{
	const Cutoff *cutoff = strategy->in.cutoff;
	double list_size = strategy->list_size;
	double too_near = Min((double) strategy->too_near, list_size);
	uint64 missing = cutoff->wanted - (too_near > 0 ? cutoff->settled : 0);

	if (farthest(strategy) < RANK_INFINITY)
		return walk_vertices_within(strategy->walk, farthest(strategy));

	/* Enough rows may have come, but of too few groups. */
	return Max(list_size, too_near + (list_size - too_near) *
										 (double) missing /
										 ((double) cutoff->found + 1));
}

/* Every row of the current list has been tried: go on, end, or give up. */
static void
review_walk(Strategy *strategy)
{
	double list_size = strategy->list_size;
	double rank = expected_rank(strategy);

	if (cutoff_is_full(strategy->in.cutoff) && isfinite(strategy->halfway))
		strategy->halfway_rank = walk_vertices_within(
			strategy->walk, Min(strategy->halfway, farthest(strategy)));
	if (farthest(strategy) < RANK_INFINITY &&
		!walk_lost_duplicates(strategy->walk) &&
		list_size_for(strategy, rank) <= 1.1 * list_size)
		strategy->source = SOURCE_NONE;
	else if (walk_is_hopeless(strategy, rank))
		take_other_way(strategy);
	else
		extend_walk(strategy, Max(Min(list_size_for(strategy, rank),
									  1.5 * list_size + RECALL_ROWS),
								  1.1 * list_size + 1));
}

static bool
next_from_graph(Strategy *strategy, ItemPointer row)
{
	Cutoff *cutoff = strategy->in.cutoff;

	if (strategy->list_size == 0)
	{
		/* What the first rows take shows how long a list the others need. */
		if (first_rank(strategy) > RECALL_ROWS)
			extend_walk(strategy, walk_list_size(strategy->walk, RECALL_ROWS));
		extend_walk(strategy, list_size_for(strategy, first_rank(strategy)));
	}
	else if (cutoff->sated)
		walk_skip_duplicates(strategy->walk);
	cutoff->sated = false;

	if (!walk_next(strategy->walk, farthest(strategy), row))
		review_walk(strategy);
	else if (walk_row_bounds(strategy->walk).high < nearest(strategy))
	{
		strategy->too_near++;
		walk_skip_duplicates(strategy->walk);
	}
	else if (strategy->tried > 2 * (uint64) strategy->list_size &&
			 spent_against_other_way(strategy) > strategy->other_price)
		take_other_way(strategy); /* from a long chain of duplicates */
	else
	{
		if (2 * cutoff->found < cutoff->wanted)
			strategy->halfway = walk_row_bounds(strategy->walk).low;
		return true;
	}
	return false;
}

/* Other conditions may reject all of a large bitmap's rows, one by one. */
static bool
bitmap_is_hopeless(const Strategy *strategy)
{
	return strategy->bitmap_tries == BITMAP_TRIAL &&
		   strategy->in.cutoff->found == 0 && !strategy->in.cutoff->whole &&
		   strategy->in.cutoff->plan->join_price == 0 &&
		   (double) strategy->bitmap_rows * PRICE_FETCH / 2 >
			   price_of_table(strategy);
}

static bool
next_from_bitmap(Strategy *strategy, ItemPointer row)
{
	const Cutoff *cutoff = strategy->in.cutoff;

	/* Here the joins discard the rows that the bitmap offers. */
	if (has_fallback(strategy) &&
		cutoff->spent > Max(cutoff->plan->fallback_price / 2, PATIENCE))
		concede(strategy);
	else if (bitmap_is_hopeless(strategy))
		strategy->source = SOURCE_TABLE;
	else if (shortlist_next(shortlist_of(strategy), farthest(strategy), row))
	{
		strategy->bitmap_tries++;
		return true;
	}
	else if (strategy->bitmap_ended)
		strategy->source = SOURCE_NONE;
	else
		read_bitmap(strategy, INFINITY);
	return false;
}

/* The scan notes each row that it tries. */
static bool
has_tried_too_many(const Strategy *strategy)
{
	return strategy->listed + strategy->tried >
		   Max((uint64) work_mem * 1024 / KEY_ENTRY_SPACE,
			   4 * (uint64) strategy->list_size);
}

/* Whatever the estimates promised, have the joins cost the fallback's price?
 */
static bool
joins_have_overrun(const Strategy *strategy)
{
	const Cutoff *cutoff = strategy->in.cutoff;

	return has_fallback(strategy) &&
		   (double) cutoff->join_buffers * PRICE_PAGE >
			   Max(cutoff->plan->fallback_price, PATIENCE);
}

/*
 * Gives the next row to try, and its source.  The rows of SOURCE_TABLE the
 * caller reads itself.  Each source may repeat rows of the ones before it.
 */
Source
strategy_next(Strategy *strategy, ItemPointer row)
{
	bool found = false;

	if (joins_have_overrun(strategy))
		concede(strategy);
	while (!found && strategy->source < SOURCE_TABLE)
	{
		Source source = strategy->source;

		CHECK_FOR_INTERRUPTS();
		if (source < SOURCE_BITMAP && has_tried_too_many(strategy))
		{
			take_other_way(strategy);
			continue;
		}
		if (source == SOURCE_LISTS)
		{
			found = next_from_lists(strategy, row);
			strategy->listed += found;
			strategy->source = found ? SOURCE_LISTS : SOURCE_GRAPH;
			continue;
		}
		found = source == SOURCE_GRAPH ? next_from_graph(strategy, row)
									   : next_from_bitmap(strategy, row);
		if (found)
		{
			strategy->tried++;
			spend(strategy, strategy->row_price);
		}
		else if (source == SOURCE_GRAPH && strategy->source == SOURCE_BITMAP &&
				 !strategy->bitmap_ended)
			read_bitmap(strategy, INFINITY);
	}
	return strategy->source;
}

/* The table has said that the last row is dead to every transaction. */
void
strategy_row_is_dead(Strategy *strategy)
{
	if (strategy->source == SOURCE_GRAPH)
		walk_row_is_dead(strategy->walk);
}

/* Might a row of SOURCE_TABLE be wanted?  Ask when measuring it is dear. */
bool
strategy_admits(Strategy *strategy, ItemPointerData row)
{
	return strategy->store->meta.shape.dims < MIN_TOASTED_DIMS ||
		   farthest(strategy) >= RANK_INFINITY ||
		   shortlist_admits(shortlist_of(strategy), row, farthest(strategy));
}

/* Has it searched the graph, or read all of the bitmap, perhaps in vain? */
bool
strategy_has_used(const Strategy *strategy, Source source)
{
	return source == SOURCE_GRAPH ? strategy->list_size > 0
								  : strategy->bitmap_ended;
}

SearchCounts
strategy_counts(const Strategy *strategy)
{
	SearchCounts counts = {0};

	if (strategy->walk != NULL)
		counts = walk_counts(strategy->walk);
	if (strategy->shortlist != NULL)
		search_counts_add(&counts, shortlist_counts(strategy->shortlist));
	return counts;
}

/* Drops the pins; the memory goes with its context. */
void
strategy_end(Strategy *strategy)
{
	if (strategy->bitmap != NULL)
		bitmap_rows_end(strategy->bitmap);
}
