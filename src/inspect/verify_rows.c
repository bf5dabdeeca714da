/*
 * verify_rows.c
 *	  Checking an index's entries against the rows of its table.
 *
 * Entries and rows go into one sort, which spills past maintenance_work_mem.
 * In its output each row must follow exactly one entry, which describes it.
 */
#include "postgres.h"

#include "catalog/index.h"
#include "catalog/pg_operator.h"
#include "catalog/pg_type.h"
#include "executor/tuptable.h"
#include "miscadmin.h"
#include "utils/tuplesort.h"

#include "catalog/column.h"
#include "compat.h"
#include "inspect/verify_rows.h"

/* Stands for the index block of a row of the table, and so sorts last. */
#define IN_TABLE InvalidBlockNumber

/* A record's fields, all bigint.  The first two are the sort key. */
enum
{
	FIELD_ROW,
	FIELD_BLOCK,
	FIELD_VALUE, /* the vector's hash, or else listed_value() */
	FIELDS
};

typedef struct Record
{
	ItemPointerData row;
	BlockNumber block;
	int64 value;
} Record;

struct RowCheck
{
	const OpenIndex *target;
	const Store *store;
	Tuplesortstate *sort;
	TupleTableSlot *input;
	TupleTableSlot *output;
};

static int64
listed_value(RowListKind kind)
{
	return -1 - (int64) kind;
}

RowCheck *
row_check_begin(const OpenIndex *target, const Store *store)
{
	RowCheck *check = palloc(sizeof(RowCheck));
	TupleDesc fields = CreateTemplateTupleDesc(FIELDS);
	AttrNumber keys[] = {FIELD_ROW + 1, FIELD_BLOCK + 1};
	Oid operators[] = {Int8LessOperator, Int8LessOperator};
	Oid collations[] = {InvalidOid, InvalidOid};
	bool nulls_first[] = {false, false};

	for (int field = 1; field <= FIELDS; field++)
		TupleDescInitEntry(fields, field, NULL, INT8OID, -1, 0);
	TupleDescFinalize(fields);
	*check = (RowCheck) {
		.target = target,
		.store = store,
		.sort = tuplesort_begin_heap(
			fields, lengthof(keys), keys, operators, collations, nulls_first,
			maintenance_work_mem, NULL, TUPLESORT_NONE),
		.input = MakeSingleTupleTableSlot(fields, &TTSOpsVirtual),
		.output = MakeSingleTupleTableSlot(fields, &TTSOpsMinimalTuple)};
	return check;
}

static void
put_record(RowCheck *check, Record record)
{
	TupleTableSlot *slot = ExecClearTuple(check->input);

	slot->tts_values[FIELD_ROW] = Int64GetDatum(itemptr_encode(&record.row));
	slot->tts_values[FIELD_BLOCK] = Int64GetDatum(record.block);
	slot->tts_values[FIELD_VALUE] = Int64GetDatum(record.value);
	memset(slot->tts_isnull, 0, FIELDS * sizeof(bool));
	tuplesort_puttupleslot(check->sort, ExecStoreVirtualTuple(slot));
}

static bool
get_record(RowCheck *check, Record *record)
{
	TupleTableSlot *slot = check->output;

	CHECK_FOR_INTERRUPTS();
	if (!tuplesort_gettupleslot(check->sort, true, false, slot, NULL))
		return false;
	slot_getallattrs(slot);
	itemptr_decode(&record->row, DatumGetInt64(slot->tts_values[FIELD_ROW]));
	record->block = DatumGetInt64(slot->tts_values[FIELD_BLOCK]);
	record->value = DatumGetInt64(slot->tts_values[FIELD_VALUE]);
	return true;
}

void
row_check_add_node(RowCheck *check, const DiskNode *node, BlockNumber block)
{
	put_record(check, (Record) {node->row, block, node->hash});
}

void
row_check_add_listed(RowCheck *check, const ItemPointerData *row,
					 RowListKind kind, BlockNumber block)
{
	put_record(check, (Record) {*row, block, listed_value(kind)});
}

static void
add_table_row(Relation index, ItemPointer row, Datum *values, bool *isnull,
			  bool alive, void *arg)
{
	RowCheck *check = arg;
	const Shape *shape = &check->store->meta.shape;
	float *vector = isnull[0] ? NULL : column_vector(index, shape, values[0]);
	Record record = {*row, IN_TABLE};
	RowListKind kind;

	if (column_is_listed(shape, vector, &kind))
		record.value = listed_value(kind);
	else
		record.value = (uint32) vector_hash(vector, shape->dims);
	put_record(check, record);
	if (vector != NULL)
		pfree(vector);
}

static char *
row_name(const Record *record)
{
	return psprintf("(%u,%u)", ItemPointerGetBlockNumber(&record->row),
					ItemPointerGetOffsetNumber(&record->row));
}

/* "entry" is the last one before "record", or has an invalid row. */
static void
compare(const RowCheck *check, Record *entry, Record *record,
		BlockNumber table_blocks)
{
	Relation index = check->target->index;
	bool paired = ItemPointerIsValid(&entry->row) &&
				  ItemPointerEquals(&entry->row, &record->row);

	if (record->block != IN_TABLE)
	{
		if (paired)
			store_corrupt(
				index, record->block,
				psprintf("Row %s is indexed twice, here and at block "
						 "%u.",
						 row_name(record), entry->block));
		if (ItemPointerGetBlockNumber(&record->row) >= table_blocks)
			store_corrupt(index, record->block,
						  psprintf("Row %s is past the end of the table.",
								   row_name(record)));
		*entry = *record;
	}
	else if (!paired)
		ereport(ERROR, errcode(ERRCODE_INDEX_CORRUPTED),
				errmsg("index \"%s\" lacks row %s of table \"%s\"",
					   RelationGetRelationName(index), row_name(record),
					   RelationGetRelationName(check->target->heap)),
				errhint("Please REINDEX it."));
	else if (entry->value != record->value)
		store_corrupt(
			index, entry->block,
			psprintf("Row %s is indexed with another vector than the "
					 "table holds.",
					 row_name(record)));
}

/* The snapshot must be older than the reading of the entries. */
void
row_check_finish(RowCheck *check, Snapshot snapshot)
{
	BlockNumber table_blocks = RelationGetNumberOfBlocks(check->target->heap);
	Record entry = {0};
	Record record;

	scan_indexed_table(check->target, snapshot, add_table_row, check);
	tuplesort_performsort(check->sort);
	while (get_record(check, &record))
		compare(check, &entry, &record, table_blocks);

	ExecDropSingleTupleTableSlot(check->input);
	ExecDropSingleTupleTableSlot(check->output);
	tuplesort_end(check->sort);
}
