/*
 * pager.c
 *	  A page by LIMIT and OFFSET, cut from a ranking.
 *
 * The ranking gives every row once: first those that it found in time, in
 * order, and then the late ones.  Pages that are cut from that sequence are
 * full and share no row.  One that reaches the late rows must be sorted, so a
 * page is held whole before its first row is returned.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "search/pager.h"
#include "search/row_sort.h"

struct Pager
{
	Ranking *ranking;
	Recheck *recheck;
	uint64 discarded; /* still to come */
	uint64 kept;
	RowSort *page;
};

/*
 * The caller will discard some rows, whose order does not matter, and keep the
 * next ones.  The ranking must be of LATE_AT_END.
 */
Pager *
pager_begin(Ranking *ranking, Recheck *recheck, uint64 discarded, uint64 kept)
{
	Pager *pager = palloc(sizeof(Pager));

	*pager = (Pager) {ranking, recheck, discarded, kept};
	return pager;
}

static bool
next_visible(Pager *pager, ItemPointer row)
{
	while (ranking_next(pager->ranking, row))
		if (ranking_row_is_visible(pager->ranking))
			return true;
	return false;
}

static void
sort_by_distance(Pager *pager)
{
	RowSort *sorted = row_sort_begin(work_mem / 16, pager->recheck);

	for (; row_sort_peek(pager->page); row_sort_advance(pager->page))
	{
		SortedRow next = *row_sort_peek(pager->page);

		CHECK_FOR_INTERRUPTS();
		if (!recheck_fetch(pager->recheck, next.row, NULL))
			continue;
		next.bounds = recheck_measure(pager->recheck);
		row_sort_add(sorted, &next);
	}
	row_sort_end(pager->page);
	row_sort_finish(sorted);
	pager->page = sorted;
}

/* A row's place stands in for its distance, which keeps ties as they came. */
static void
hold_page(Pager *pager)
{
	ItemPointerData row;

	pager->page = row_sort_begin(work_mem / 16, pager->recheck);
	for (uint64 place = 0; place < pager->kept && next_visible(pager, &row);
		 place++)
		row_sort_add(pager->page, &(SortedRow) {bounds_exact((double) place),
												(NodeId) place, row});
	row_sort_finish(pager->page);
	if (ranking_has_reached_late_rows(pager->ranking))
		sort_by_distance(pager);
}

/* Gives only visible rows.  Past the page, it skips the late ones. */
bool
pager_next(Pager *pager, ItemPointer row)
{
	if (pager->discarded > 0)
	{
		pager->discarded--;
		return next_visible(pager, row);
	}
	if (pager->page == NULL)
		hold_page(pager);
	if (row_sort_peek(pager->page) == NULL)
		return next_visible(pager, row) &&
			   !ranking_has_reached_late_rows(pager->ranking);
	*row = row_sort_peek(pager->page)->row;
	row_sort_advance(pager->page);
	return true;
}

/* Closes the files; the memory goes with its context. */
void
pager_end(Pager *pager)
{
	if (pager->page != NULL)
		row_sort_end(pager->page);
}
