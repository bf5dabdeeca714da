/*
 * strategy.c
 *	  Where a filtered scan gets its rows from.
 *
 * It keeps count of what each way has spent and found, and choice.c says when
 * to take another.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "executor/index_query.h"
#include "executor/strategy.h"
#include "metric/vector_type.h"
#include "search/effort.h"
#include "search/shortlist.h"
#include "search/walk.h"
#include "storage/row_list.h"

struct Strategy
{
	StrategyInput in;
	Situation now;
	Store *store;
	Gauge *gauge; /* NULL if nodes say nothing about this query */
	Source source;

	int lists_left;
	BlockNumber list_block;
	RowPage *list_page;
	int list_position;

	Walk *walk;
	bool walk_exhausted;
	double walk_price; /* of its nodes */
	double halfway;	   /* the distance at which half the wanted were found */

	BitmapRows *bitmap;
	bool bitmap_ended;
	Shortlist *shortlist;
};

/*
 * The graph need not give a row at a lesser distance.  Those of earlier tiers
 * count only once all rows are known, and then it is not the last source,
 * unless a threshold ends the search.
 */
static double
nearest(const Situation *now)
{
	return has_threshold(now) ? now->nearest
							  : Max(now->nearest, now->cutoff->floor);
}

static void
spend(Strategy *strategy, double price)
{
	strategy->now.spent += price;
	strategy->in.cutoff->spent += price;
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
	strategy->source = strategy->now.other_way;
	if (strategy->now.other_way == SOURCE_NONE)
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
		strategy->bitmap = bitmap_rows_begin(strategy->in.bitmap);
	strategy->now.bitmap_begun = true;
	do
	{
		ItemPointerData rows[BITMAP_BATCH];
		int count = bitmap_rows_read(strategy->bitmap, rows);

		shortlist_add(shortlist, rows, count);
		strategy->now.bitmap_rows += count;
		strategy->bitmap_ended = count == 0;
	} while (!strategy->bitmap_ended && !shortlist_is_full(shortlist) &&
			 (double) strategy->now.bitmap_rows < most);
}

static uint32
list_size_at(const void *walk, uint32 rank)
{
	return walk_list_size(walk, rank);
}

/* Returns false if the graph is not to be tried. */
static bool
begin_walk(Strategy *strategy)
{
	Situation *now = &strategy->now;
	double bitmap_rows;

	if (strategy->gauge == NULL || !search_is_worthwhile(strategy->store))
		return false;
	now->walk = strategy->walk =
		walk_begin(strategy->store, strategy->gauge, strategy->in.heap);
	walk_set_limit(strategy->walk,
				   now->cutoff->plan->plain
					   ? (uint32) Min(now->cutoff->wanted, MAX_NODES)
					   : MAX_NODES);
	if (!graph_is_worth_trying(now, &bitmap_rows))
		return false;
	if (bitmap_rows > 0)
	{
		read_bitmap(strategy, bitmap_rows);
		choose_other_way(now);
	}
	return !strategy->bitmap_ended;
}

static Situation
first_situation(const StrategyInput *input, const Meta *meta)
{
	return (Situation) {.plan = input->plan,
						.cutoff = input->cutoff,
						.dims = meta->shape.dims,
						.rows = (double) meta->rows,
						.listed_rows = (double) meta->listed_rows,
						.pages = RelationGetNumberOfBlocks(input->heap),
						.memory = work_mem * 1024.0,
						.has_bitmap = input->bitmap != NULL,
						.farthest = input->farthest,
						.nearest = input->nearest,
						.list_size_at = list_size_at};
}

/*
 * A joined row's query may be of another width, if that row joins none.  If it
 * does join one, the operator refuses it.
 */
static bool
is_searchable(const StrategyInput *input, const Store *store)
{
	int dims = store->meta.shape.dims;

	if (input->cutoff->plan->query_varies && !input->query.isnull)
		pfree(vector_from_datum(input->query.value, &dims));
	return !input->cutoff->whole && dims == store->meta.shape.dims;
}

/* All lives in the current memory context. */
Strategy *
strategy_begin(const StrategyInput *input)
{
	Strategy *strategy = palloc(sizeof(Strategy));
	Store *store = store_open(input->index);
	const Cutoff *cutoff = input->cutoff;
	float *query = is_searchable(input, store)
					   ? index_query_begin(store, input->query)
					   : NULL;

	store->snapshot = input->snapshot;
	*strategy = (Strategy) {.in = *input,
							.now = first_situation(input, &store->meta),
							.store = store,
							.source = SOURCE_LISTS,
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
	choose_other_way(&strategy->now);
	if (cutoff->groups != (Datum) 0 && cutoff->plan->lists_groups)
	{
		strategy->bitmap =
			bitmap_rows_of_keys(&input->plan->group_keys, cutoff->groups,
								input->heap, input->snapshot);
		strategy->source = SOURCE_BITMAP;
	}
	else if (!begin_walk(strategy))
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

	if (!has_threshold(&strategy->now))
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
	Situation *now = &strategy->now;
	double price;

	now->list_size = (uint32) ceil(list_size);
	strategy->walk_exhausted =
		!walk_extend(strategy->walk, now->list_size, scan_reach(now));
	price = (double) walk_counts(strategy->walk).nodes_expanded *
			price_of_node(now->dims);
	spend(strategy, price - strategy->walk_price);
	strategy->walk_price = price;
}

/* Every row of the current list has been tried. */
static void
end_list(Strategy *strategy)
{
	double reach = scan_reach(&strategy->now);
	WalkReport report = {.exhausted = strategy->walk_exhausted,
						 .lost_duplicates =
							 walk_lost_duplicates(strategy->walk)};
	double list_size = 0;
	Verdict verdict;

	if (reach < RANK_INFINITY)
		report.within = walk_vertices_within(strategy->walk, reach);
	if (cutoff_is_full(strategy->in.cutoff) && isfinite(strategy->halfway))
		strategy->now.halfway_rank = walk_vertices_within(
			strategy->walk, Min(strategy->halfway, reach));
	verdict = review_walk(&strategy->now, report, &list_size);
	if (verdict == WALK_IS_DONE)
		strategy->source = SOURCE_NONE;
	else if (verdict == WALK_GIVES_UP)
		take_other_way(strategy);
	else
		extend_walk(strategy, list_size);
}

static bool
next_from_graph(Strategy *strategy, ItemPointer row)
{
	Situation *now = &strategy->now;
	Cutoff *cutoff = strategy->in.cutoff;

	if (now->list_size == 0)
	{
		/* What the first rows take shows how long a list the others need. */
		if (first_rank(now) > RECALL_ROWS)
			extend_walk(strategy, walk_list_size(strategy->walk, RECALL_ROWS));
		extend_walk(strategy, list_size_for(now, first_rank(now)));
	}
	else if (cutoff->sated)
		walk_skip_duplicates(strategy->walk);
	cutoff->sated = false;

	if (!walk_next(strategy->walk, scan_reach(now), row))
		end_list(strategy);
	else if (walk_row_bounds(strategy->walk).high < nearest(now))
	{
		now->too_near++;
		walk_skip_duplicates(strategy->walk);
	}
	else if (walk_has_overrun(now))
		take_other_way(strategy);
	else
	{
		if (2 * cutoff->found < cutoff->wanted)
			strategy->halfway = walk_row_bounds(strategy->walk).low;
		return true;
	}
	return false;
}

static bool
next_from_bitmap(Strategy *strategy, ItemPointer row)
{
	Situation *now = &strategy->now;

	strategy->source = review_bitmap(now);
	if (strategy->source == SOURCE_NONE)
		concede(strategy);
	if (strategy->source != SOURCE_BITMAP)
		return false;
	if (shortlist_next(shortlist_of(strategy), scan_reach(now), row))
	{
		now->bitmap_tries++;
		return true;
	}
	if (strategy->bitmap_ended)
		strategy->source = SOURCE_NONE;
	else
		read_bitmap(strategy, INFINITY);
	return false;
}

/*
 * Gives the next row to try, and its source.  The rows of SOURCE_TABLE the
 * caller reads itself.  Each source may repeat rows of the ones before it.
 */
Source
strategy_next(Strategy *strategy, ItemPointer row)
{
	bool found = false;

	if (joins_have_overrun(&strategy->now))
		concede(strategy);
	while (!found && strategy->source < SOURCE_TABLE)
	{
		Source source = strategy->source;

		CHECK_FOR_INTERRUPTS();
		if (source < SOURCE_BITMAP && has_tried_too_many(&strategy->now))
		{
			take_other_way(strategy);
			continue;
		}
		if (source == SOURCE_LISTS)
		{
			found = next_from_lists(strategy, row);
			strategy->now.listed += found;
			strategy->source = found ? SOURCE_LISTS : SOURCE_GRAPH;
			continue;
		}
		found = source == SOURCE_GRAPH ? next_from_graph(strategy, row)
									   : next_from_bitmap(strategy, row);
		if (found)
		{
			strategy->now.tried++;
			spend(strategy, price_of_row(&strategy->now));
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
	return !vector_is_toasted(strategy->now.dims) ||
		   scan_reach(&strategy->now) >= RANK_INFINITY ||
		   shortlist_admits(shortlist_of(strategy), row,
							scan_reach(&strategy->now));
}

/* Has it searched the graph, or read all of the bitmap, perhaps in vain? */
bool
strategy_has_used(const Strategy *strategy, Source source)
{
	return source == SOURCE_GRAPH ? strategy->now.list_size > 0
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
