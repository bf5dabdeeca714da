/*
 * row_sort.c
 *	  Rows sorted by the lower bounds of their distances, in bounded memory.
 */
#include "postgres.h"

#include "catalog/index.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "executor/tuptable.h"
#include "utils/tuplesort.h"

#include "compat.h"
#include "search/row_sort.h"

enum
{
	COLUMN_LOW,
	COLUMN_NODE,
	COLUMN_HIGH,
	COLUMN_ROW,
	COLUMNS
};

struct RowSort
{
	Tuplesortstate *sort;
	TupleTableSlot *input;
	TupleTableSlot *output;
	Recheck *recheck;
	int count;
	int position;
	SortedRow rows[MAX_EXPECTED];
};

/* Its own inverse.  Integers have the server's fastest sort. */
static int64
order_bits(int64 bits)
{
	return bits < 0 ? bits ^ PG_INT64_MAX : bits;
}

static Datum
rank_to_datum(double rank)
{
	int64 bits;

	memcpy(&bits, &rank, sizeof(bits));
	return Int64GetDatum(order_bits(bits));
}

static double
rank_from_datum(Datum datum)
{
	int64 bits = order_bits(DatumGetInt64(datum));
	double rank;

	memcpy(&rank, &bits, sizeof(rank));
	return rank;
}

RowSort *
row_sort_begin(int kilobytes, Recheck *recheck)
{
	RowSort *sorter = palloc0(sizeof(RowSort));
	TupleDesc columns = CreateTemplateTupleDesc(COLUMNS);
	AttrNumber keys[] = {COLUMN_LOW + 1, COLUMN_NODE + 1};
	Oid less[] = {Int8LessOperator, Int8LessOperator};
	Oid collations[] = {InvalidOid, InvalidOid};
	bool nulls_first[] = {false, false};

	for (int i = 1; i <= COLUMNS; i++)
		TupleDescInitBuiltinEntry(columns, (AttrNumber) i, "", INT8OID, -1, 0);
	TupleDescFinalize(columns);
	sorter->recheck = recheck;
	sorter->input = MakeSingleTupleTableSlot(columns, &TTSOpsVirtual);
	sorter->output = MakeSingleTupleTableSlot(columns, &TTSOpsMinimalTuple);

	sorter->sort =
		tuplesort_begin_heap(columns, lengthof(keys), keys, less, collations,
							 nulls_first, kilobytes, NULL, TUPLESORT_NONE);
	return sorter;
}

void
row_sort_add(RowSort *sorter, const SortedRow *row)
{
	TupleTableSlot *slot = ExecClearTuple(sorter->input);
	ItemPointerData pointer = row->row;

	slot->tts_values[COLUMN_LOW] = rank_to_datum(row->bounds.low);
	slot->tts_values[COLUMN_NODE] = Int64GetDatum(row->node);
	slot->tts_values[COLUMN_HIGH] = rank_to_datum(row->bounds.high);
	slot->tts_values[COLUMN_ROW] = Int64GetDatum(itemptr_encode(&pointer));
	memset(slot->tts_isnull, false, COLUMNS * sizeof(bool));
	tuplesort_puttupleslot(sorter->sort, ExecStoreVirtualTuple(slot));
}

/* Ends the input and moves to the first row. */
void
row_sort_finish(RowSort *sorter)
{
	tuplesort_performsort(sorter->sort);
	row_sort_advance(sorter);
}

/* The current row, or NULL after the last. */
const SortedRow *
row_sort_peek(const RowSort *sorter)
{
	return sorter->position < sorter->count ? &sorter->rows[sorter->position]
											: NULL;
}

/* Takes rows from the sort in batches, to prefetch the table's. */
void
row_sort_advance(RowSort *sorter)
{
	TupleTableSlot *slot = sorter->output;
	ItemPointerData expected[MAX_EXPECTED];

	if (++sorter->position < sorter->count)
		return;
	sorter->position = sorter->count = 0;
	while (sorter->count < MAX_EXPECTED &&
		   tuplesort_gettupleslot(sorter->sort, true, false, slot, NULL))
	{
		SortedRow *next = &sorter->rows[sorter->count];

		slot_getallattrs(slot);
		next->bounds.low = rank_from_datum(slot->tts_values[COLUMN_LOW]);
		next->bounds.high = rank_from_datum(slot->tts_values[COLUMN_HIGH]);
		next->node = DatumGetInt64(slot->tts_values[COLUMN_NODE]);
		itemptr_decode(&next->row,
					   DatumGetInt64(slot->tts_values[COLUMN_ROW]));
		expected[sorter->count++] = next->row;
	}
	heap_rows_expect(recheck_heap(sorter->recheck), expected, sorter->count);
}

void
row_sort_end(RowSort *sorter)
{
	ExecDropSingleTupleTableSlot(sorter->input);
	ExecDropSingleTupleTableSlot(sorter->output);
	tuplesort_end(sorter->sort);
	pfree(sorter);
}
