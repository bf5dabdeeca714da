/*
 * sweep.c
 *	  Rows sorted by the lower bounds of their distances, in bounded memory.
 */
#include "postgres.h"

#include "catalog/index.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "executor/tuptable.h"
#include "utils/tuplesort.h"

#include "am/sweep.h"

enum
{
	COLUMN_LOW,
	COLUMN_HIGH,
	COLUMN_ROW,
	COLUMNS
};

struct Sweep
{
	Tuplesortstate *sort;
	TupleTableSlot *input;
	TupleTableSlot *output;
	Recheck *recheck;
	int count;
	int position;
	SweptRow rows[MAX_EXPECTED];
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

Sweep *
sweep_begin(int kilobytes, Recheck *recheck)
{
	Sweep *sweep = palloc0(sizeof(Sweep));
	TupleDesc columns = CreateTemplateTupleDesc(COLUMNS);
	AttrNumber key = COLUMN_LOW + 1;
	Oid less = Int8LessOperator;
	Oid collation = InvalidOid;
	bool nulls_first = false;

	for (int i = 1; i <= COLUMNS; i++)
		TupleDescInitBuiltinEntry(columns, (AttrNumber) i, "", INT8OID, -1, 0);
	sweep->recheck = recheck;
	sweep->input = MakeSingleTupleTableSlot(columns, &TTSOpsVirtual);
	sweep->output = MakeSingleTupleTableSlot(columns, &TTSOpsMinimalTuple);

	sweep->sort =
		tuplesort_begin_heap(columns, 1, &key, &less, &collation, &nulls_first,
							 kilobytes, NULL, TUPLESORT_NONE);
	return sweep;
}

void
sweep_add(Sweep *sweep, const SweptRow *row)
{
	TupleTableSlot *slot = ExecClearTuple(sweep->input);
	ItemPointerData pointer = row->row;

	slot->tts_values[COLUMN_LOW] = rank_to_datum(row->bounds.low);
	slot->tts_values[COLUMN_HIGH] = rank_to_datum(row->bounds.high);
	slot->tts_values[COLUMN_ROW] = Int64GetDatum(itemptr_encode(&pointer));
	memset(slot->tts_isnull, false, COLUMNS * sizeof(bool));
	tuplesort_puttupleslot(sweep->sort, ExecStoreVirtualTuple(slot));
}

/* Ends the input and moves to the first row. */
void
sweep_sort(Sweep *sweep)
{
	tuplesort_performsort(sweep->sort);
	sweep_advance(sweep);
}

/* The current row, or NULL after the last. */
const SweptRow *
sweep_peek(const Sweep *sweep)
{
	return sweep->position < sweep->count ? &sweep->rows[sweep->position]
										  : NULL;
}

/* Takes rows from the sort in batches, to prefetch the table's. */
void
sweep_advance(Sweep *sweep)
{
	TupleTableSlot *slot = sweep->output;
	ItemPointerData expected[MAX_EXPECTED];

	if (++sweep->position < sweep->count)
		return;
	sweep->position = sweep->count = 0;
	while (sweep->count < MAX_EXPECTED &&
		   tuplesort_gettupleslot(sweep->sort, true, false, slot, NULL))
	{
		SweptRow *next = &sweep->rows[sweep->count];

		slot_getallattrs(slot);
		next->bounds.low = rank_from_datum(slot->tts_values[COLUMN_LOW]);
		next->bounds.high = rank_from_datum(slot->tts_values[COLUMN_HIGH]);
		itemptr_decode(&next->row,
					   DatumGetInt64(slot->tts_values[COLUMN_ROW]));
		expected[sweep->count++] = next->row;
	}
	recheck_expect(sweep->recheck, expected, sweep->count);
}

void
sweep_end(Sweep *sweep)
{
	ExecDropSingleTupleTableSlot(sweep->input);
	ExecDropSingleTupleTableSlot(sweep->output);
	tuplesort_end(sweep->sort);
	pfree(sweep);
}
