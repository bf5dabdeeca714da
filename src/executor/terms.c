/*
 * terms.c
 *	  The ranges of a score's terms, as of a query's snapshot.
 *
 * A B-tree has an entry for every row that the snapshot can see, so its ends
 * bound the column.  Dead entries only widen the range.  Statistics would not
 * do: they do not know the latest rows.
 */
#include "postgres.h"

#include <math.h>

#include "access/genam.h"
#include "access/itup.h"
#include "access/table.h"
#include "catalog/pg_type.h"
#include "utils/builtins.h"

#include "compat.h"
#include "executor/terms.h"

bool
type_is_number(Oid type)
{
	return type == FLOAT8OID || type == FLOAT4OID || type == NUMERICOID ||
		   type == INT2OID || type == INT4OID || type == INT8OID;
}

/* Rounds to the nearest float8, which keeps the order but may make ties. */
Range
range_of_datum(Oid type, Datum value, bool isnull)
{
	if (isnull)
		return range_of_value(0, true);
	switch (type)
	{
		case INT2OID:
			return range_of_value(DatumGetInt16(value), false);
		case INT4OID:
			return range_of_value(DatumGetInt32(value), false);
		case INT8OID:
			return range_of_value((double) DatumGetInt64(value), false);
		case FLOAT4OID:
			return range_of_value(DatumGetFloat4(value), false);
		case NUMERICOID:
			value = DirectFunctionCall1(numeric_float8_no_overflow, value);
			return range_of_value(DatumGetFloat8(value), false);
		default:
			return range_of_value(DatumGetFloat8(value), false);
	}
}

/* Adds the first entry in a direction, among those with or without NULL. */
static Range
add_end(Range range, IndexScanDesc scan, int search, ScanDirection direction)
{
	ScanKeyData key;
	Datum value;
	bool isnull;

	ScanKeyEntryInitialize(&key, SK_ISNULL | search, 1, InvalidStrategy,
						   InvalidOid, InvalidOid, InvalidOid, (Datum) 0);
	index_rescan(scan, &key, 1, NULL, 0);
	if (index_getnext_tid(scan, direction) == NULL)
		return range;
	value = index_getattr(scan->xs_itup, 1, scan->xs_itupdesc, &isnull);
	return range_either(
		range, range_of_datum(TupleDescAttr(scan->xs_itupdesc, 0)->atttypid,
							  value, isnull));
}

static Range
range_of_btree(Oid btree, bool nullable, Snapshot snapshot)
{
	Relation index = index_open(btree, AccessShareLock);
	Relation heap = table_open(index->rd_index->indrelid, NoLock);
	IndexScanDesc scan = compat_index_beginscan(heap, index, snapshot, 1, 0);
	Range range = {INFINITY, -INFINITY, false, false};

	scan->xs_want_itup = true;
	range = add_end(range, scan, SK_SEARCHNOTNULL, ForwardScanDirection);
	range = add_end(range, scan, SK_SEARCHNOTNULL, BackwardScanDirection);
	if (nullable)
		range = add_end(range, scan, SK_SEARCHNULL, ForwardScanDirection);

	/* NaN hides the greatest of the other numbers. */
	if (range.nan)
		range.high = INFINITY;
	index_endscan(scan);
	table_close(heap, NoLock);
	index_close(index, NoLock);
	return range;
}

Range
range_of_source(const TermSource *source, Snapshot snapshot)
{
	Range known = source->range;
	Range stored;

	if (!OidIsValid(source->btree))
		return known;
	stored = range_of_btree(source->btree, known.null, snapshot);
	return (Range) {Max(known.low, stored.low), Min(known.high, stored.high),
					known.nan && stored.nan, stored.null};
}
