/*
 * rounds.c
 *	  Running a top-N node's input, and keeping the best of its rows.
 *
 * The node is a sort that shows its input a cutoff: the rank of the last
 * wanted row so far.  Nothing is left out before that many rows have passed
 * every filter and join, and nothing is returned before the input has ended.
 * So the count and the order are right, however poor the search.
 *
 * Over a join it can have two inputs with the same rows: the search, and the
 * plan that would run without the index.  If the search concedes, its rows are
 * dropped and that fallback runs.
 *
 * Each run of the input is a round, and settles a tier; see search/tiers.h.
 */
#include "postgres.h"

#include "catalog/pg_authid.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "storage/predicate.h"
#include "utils/memutils.h"

#include "catalog/settings.h"
#include "compat.h"
#include "executor/demand.h"
#include "executor/estimator.h"
#include "executor/index_query.h"
#include "executor/rounds.h"
#include "search/effort.h"
#include "search/tiers.h"

/* For rows that were not announced, a round asks for so many times more. */
#define REFILL_GROWTH 16

/* And after one that has read a whole table, it settles several tiers. */
#define EXHAUSTIVE_GROWTH 4

/* KeyEntry.counts of the rows that are alike. */
enum
{
	TIMES_RETURNED,
	TIMES_MET /* in this round */
};

static bool
is_grouped(const TopN *top)
{
	return top->plan.form >= FORM_GROUPS;
}

static uint64
most_leaders(void)
{
	return (uint64) work_mem * 1024 / LEADER_SPACE;
}

void
end_round(TopN *top)
{
	ExecClearTuple(top->node.ss.ss_ScanTupleSlot);
	ExecClearTuple(top->sorted);
	if (top->sort != NULL)
		tuplesort_end(top->sort);
	top->sort = NULL;
	MemoryContextReset(top->round_context);
}

/* For the tier from one position to another, which may be ALL_ROWS. */
void
begin_round(TopN *top, uint64 start, uint64 end)
{
	const CustomScan *plan = (CustomScan *) top->node.ss.ps.plan;
	keymap_hash *returned = top->progress.returned;
	MemoryContext caller;

	end_round(top);
	caller = MemoryContextSwitchTo(top->round_context);
	top->cutoff = (Cutoff) {
		.plan = &top->plan,
		.wanted = end,
		.settled = start,
		.floor = top->plan.key == KEY_DISTANCE && !is_grouped(top)
					 ? top->progress.floor
					 : -INFINITY,
		.ties = top->plan.form != FORM_ROWS ||
				list_length(list_nth(plan->custom_exprs, TOP_N_KEYS)) > 1,
		.rank = INFINITY,
		.reach = INFINITY,
		.skips = top->plan.skips,
		.counts = &top->progress.counts};
	sort_keys_describe(top->keys, &top->cutoff);
	top->leaders =
		end == ALL_ROWS ? NULL : leaders_create(end - start, is_grouped(top));
	top->sort = sort_keys_begin_sort(top->keys);
	top->readable = top->plan.form == FORM_ROWS && !top->plan.skips
						? end - start
						: ALL_ROWS;
	MemoryContextSwitchTo(caller);
	for (uint64 i = 0; returned != NULL && i < returned->size; i++)
		returned->data[i].counts[TIMES_MET] = 0;
}

/* Has an earlier round returned the current row? */
static bool
was_returned(TopN *top)
{
	KeyEntry *entry =
		keymap_lookup(top->progress.returned, sort_keys_identity(top->keys));

	return entry != NULL &&
		   entry->counts[TIMES_MET]++ < entry->counts[TIMES_RETURNED];
}

static void
keep_row(TopN *top)
{
	sort_keys_complete(top->keys);
	tuplesort_puttupleslot(top->sort, top->node.ss.ss_ScanTupleSlot);
}

/* Lets the current row compete for a place in this tier. */
static void
count_row(TopN *top, double rank)
{
	Cutoff *cutoff = &top->cutoff;
	keymap_hash *settled = top->progress.groups;
	uint64 group = is_grouped(top) ? sort_keys_group(top->keys) : 0;
	double last;

	/* An aggregate may pass over these, for another of the group's rows. */
	if (top->plan.form >= FORM_AGGREGATES && rank <= -RANK_NAN)
	{
		top->met_null = true;
		return;
	}
	if (settled != NULL && keymap_lookup(settled, group) != NULL)
		return;
	last = leaders_add(top->leaders, rank, group);
	if (last < cutoff->rank)
	{
		cutoff->rank = last;
		cutoff->reach = sort_keys_reach(top->keys, cutoff);
	}
}

/*
 * Measures the current row, and keeps it if it is good enough.  One that is
 * late for its tier is kept too, in case the others run out.
 */
static void
take_row(TopN *top)
{
	Cutoff *cutoff = &top->cutoff;
	double floor = top->progress.floor;
	double rank = sort_keys_measure(top->keys);

	if (cutoff_admits(cutoff, rank) && (rank > floor || !was_returned(top)))
	{
		keep_row(top);
		if (top->leaders != NULL && rank >= floor && !cutoff->seems_locked)
			count_row(top, rank);
	}
	cutoff->sated = top->plan.key < KEY_SCORE && !cutoff_admits(cutoff, rank);

	/* From a NULL query all rows are equally far. */
	cutoff->closed |= cutoff->sated && rank == cutoff->null_rank &&
					  !top->plan.query_varies &&
					  sort_keys_estimable_distances(top->keys) == 1 &&
					  sort_keys_query(top->keys, 0).isnull;
}

/* A changed parameter makes ExecProcNode() rescan the input by itself. */
void
start_input(Input *input)
{
	if (input->started && input->node->chgParam == NULL)
		ExecReScan(input->node);
	input->started = true;
}

/* "estimator" may be NULL. */
static void
read_input(TopN *top, Input *input, Estimator *estimator)
{
	Cutoff *cutoff = &top->cutoff;
	AttrNumber tid_column = input == &top->fallback ? top->plan.row_column : 0;

	start_input(input);
	while (!cutoff->closed)
	{
		TupleTableSlot *row = ExecProcNode(input->node);

		if (TupIsNull(row))
			break;
		sort_keys_load(top->keys, row);
		cutoff->found += !cutoff->seems_locked;
		if (tid_column != 0)
			cutoff->row = *(ItemPointer) DatumGetPointer(
				row->tts_values[tid_column - 1]);
		if (estimator == NULL || estimator_admits(estimator, cutoff))
			take_row(top);
	}
	input->runs += !cutoff->conceded;
}

static void
read_by_codes(TopN *top, Input *input)
{
	EState *estate = top->node.ss.ps.state;
	MemoryContext caller = MemoryContextSwitchTo(top->round_context);
	Estimator *estimator = estimator_begin(top->keys, estate->es_snapshot);

	MemoryContextSwitchTo(caller);
	read_input(top, input, estimator);
	if (estimator != NULL)
	{
		search_counts_add(&top->counts, estimator_counts(estimator));
		search_counts_add(&top->progress.counts, estimator_counts(estimator));
	}
}

/*
 * A scan has itself left out all that one distance alone rules out.  One on a
 * join's inner side may be left unfinished, and so cannot speak of a row.
 */
static void
read_search(TopN *top)
{
	if (!top->plan.query_varies &&
		(top->plan.key >= KEY_SCORE ||
		 sort_keys_estimable_distances(top->keys) > 1))
		read_by_codes(top, &top->search);
	else
		read_input(top, &top->search, NULL);
}

static void
read_fallback(TopN *top)
{
	MemoryContext caller = MemoryContextSwitchTo(top->round_context);

	if (top->index != NULL && top->node.ss.ps.state->es_epq_active == NULL)
	{
		if (top->search.node == NULL && top->progress.settled == 0)
			(void) index_query_begin(store_open(top->index),
									 sort_keys_query(top->keys, 0));
		PredicateLockRelation(top->index, top->node.ss.ps.state->es_snapshot);
		top->cutoff.index = top->index;
	}
	MemoryContextSwitchTo(caller);
	top->cutoff.exhaustive = true;
	read_by_codes(top, &top->fallback);
}

/* Settles the tier up to this position. */
void
run_round(TopN *top, uint64 end)
{
	uint64 start = top->progress.settled;

	if (end > most_leaders())
		end = ALL_ROWS;
	begin_round(top, start, end);
	if (top->search.node != NULL)
		read_search(top);
	if (top->cutoff.conceded || top->search.node == NULL)
	{
		if (top->cutoff.conceded)
			begin_round(top, start, end);
		read_fallback(top);
	}
	tuplesort_performsort(top->sort);
	top->progress.settled = end;
	last_scan_counts = top->progress.counts;
	last_scan_role = top->plan.secret ? BOOTSTRAP_SUPERUSERID : GetUserId();
}

static bool
may_refill(const TopN *top)
{
	return top->plan.open || top->plan.locks;
}

void
run_first_round(TopN *top)
{
	Progress *progress = &top->progress;
	MemoryContext caller = MemoryContextSwitchTo(top->context);
	ExprContext *context = top->node.ss.ps.ps_ExprContext;
	uint64 count =
		Max(evaluate_limit(linitial(top->limits), context, ALL_ROWS), 1);
	uint64 offset = evaluate_limit(lsecond(top->limits), context, 0);

	if (top->plan.open && ooddiskann_scan_order != SCAN_STRICT)
		count = RECALL_ROWS;
	if (top->node.ss.ps.state->es_epq_active != NULL)
		count = ALL_ROWS;
	*progress =
		(Progress) {.started = true,
					.announced = count == ALL_ROWS ? count : count + offset,
					.floor = -INFINITY};

	/* A queue's pages are not repeatable anyway. */
	progress->page_size = progress->announced;
	if (top->plan.repeatable && !top->plan.skips && count != ALL_ROWS)
	{
		progress->page_size = count;
		progress->first_page = offset % count;
	}
	if (progress->page_size < progress->announced || may_refill(top))
		progress->returned = keymap_create(top->context, 32, NULL);
	if (is_grouped(top))
	{
		const CustomScan *plan = (CustomScan *) top->node.ss.ps.plan;
		List *groups = list_nth(plan->custom_exprs, TOP_N_GROUPS);

		progress->groups = keymap_create(top->context, 32, NULL);
		progress->group_values =
			initArrayResult(exprType(linitial(groups)), top->context, false);
	}
	top->met_null = false;
	sort_keys_start(top->keys);
	MemoryContextSwitchTo(caller);
	run_round(top, progress->first_page + progress->page_size);
}

/*
 * Late rows come only when the others have run out, and never in a cursor.
 * They then start a tier, and so a page.  But a sort above would put them in
 * their places and move every later page, so it gets them only if this page
 * would be short without.
 */
static bool
gives_late_rows(const TopN *top)
{
	return round_is_complete(top) && !top->plan.open &&
		   (top->plan.form == FORM_ROWS || top->leaders == NULL ||
			top->cutoff.wanted - leaders_lacking(top->leaders) <
				top->progress.announced);
}

static bool
is_last_round(const TopN *top)
{
	return round_is_complete(top) ||
		   (top->progress.settled >= top->progress.announced &&
			!may_refill(top));
}

/* Groups that hash alike are all read or none, unless values name them. */
static void
note_group(TopN *top)
{
	Progress *progress = &top->progress;
	ArrayBuildState *values = progress->group_values;
	NullableDatum value = sort_keys_group_value(top->keys);
	bool known;
	KeyEntry *entry =
		keymap_insert(progress->groups, sort_keys_group(top->keys), &known);

	if (!known)
		entry->counts[0] = GROUP_NEW;
	if (value.isnull ||
		(values != NULL && (uint64) values->nelems > most_leaders()))
		progress->group_values = NULL;
	else if (values != NULL)
		(void) accumArrayResult(values, value.value, false,
								values->element_type, top->context);
	if (progress->groups->members > 2 * most_leaders())
		progress->groups = NULL;
}

/* Remembers the current row, for the rounds to come. */
static void
note_row(TopN *top)
{
	Progress *progress = &top->progress;
	KeyEntry *entry;
	bool known;

	if (progress->groups != NULL)
		note_group(top);
	if (is_last_round(top))
		return;
	entry = keymap_insert(progress->returned, sort_keys_identity(top->keys),
						  &known);
	entry->counts[TIMES_RETURNED] =
		known ? entry->counts[TIMES_RETURNED] + 1 : 1;
}

/* Makes the round's next row the current one. */
bool
next_of_round(TopN *top)
{
	while (top->readable > 0 &&
		   tuplesort_gettupleslot(top->sort, true, false, top->sorted, NULL))
	{
		double rank;

		CHECK_FOR_INTERRUPTS();
		sort_keys_load(top->keys, top->sorted);
		rank = sort_keys_rank(top->keys);
		if (rank > top->cutoff.rank)
			break;
		if (rank < top->progress.floor && !gives_late_rows(top))
			continue;
		top->readable -= !round_is_complete(top);
		note_row(top);
		return true;
	}
	top->readable = 0;
	return false;
}

/* Counted from the start of the first page. */
static uint64
next_tier_end(const TopN *top)
{
	const Progress *progress = &top->progress;
	uint64 paged = progress->settled - progress->first_page;

	if (progress->settled >= progress->announced)
		return paged * REFILL_GROWTH;
	return top->cutoff.exhaustive ? paged * EXHAUSTIVE_GROWTH
								  : tier_end(progress->page_size, paged);
}

/* Leaves the next row in the node's scan slot. */
bool
next_of_tiers(TopN *top)
{
	Progress *progress = &top->progress;

	while (!next_of_round(top))
	{
		if (is_last_round(top))
			return false;
		progress->floor = top->cutoff.rank;
		run_round(top, progress->first_page + next_tier_end(top));
	}
	return true;
}
