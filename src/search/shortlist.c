/*
 * shortlist.c
 *	  Choosing, among given rows, those that may be within a distance.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "search/shortlist.h"

struct Shortlist
{
	ItemPointerData *rows;
	uint32 count;
	uint32 capacity;
	uint32 position;
};

Shortlist *
shortlist_begin(Store *store, const Gauge *gauge, Relation heap)
{
	Shortlist *list = palloc0(sizeof(Shortlist));

	list->rows = palloc(0);
	return list;
}

void
shortlist_add(Shortlist *list, const ItemPointerData *rows, int count)
{
	if (list->count + count > list->capacity)
	{
		list->capacity = 2 * list->count + count;
		list->rows = repalloc_huge(list->rows,
								   list->capacity * sizeof(ItemPointerData));
	}
	memcpy(list->rows + list->count, rows, count * sizeof(ItemPointerData));
	list->count += count;
}

bool
shortlist_is_full(const Shortlist *list)
{
	return list->count > (Size) work_mem * 32;
}

bool
shortlist_next(Shortlist *list, double cutoff, ItemPointer row)
{
	if (list->position == list->count)
	{
		list->position = list->count = 0;
		return false;
	}
	*row = list->rows[list->position++];
	return true;
}

bool
shortlist_admits(Shortlist *list, ItemPointerData row, double cutoff)
{
	return true;
}

SearchCounts
shortlist_counts(const Shortlist *list)
{
	return (SearchCounts) {0};
}
