/*
 * info_merge.c
 *	  The row of ooddiskann_info(), from those of an index's partitions.
 *
 * Counts add up, and a figure that can be good or bad is the worst one, so a
 * check of the whole index fails if that of any partition would.
 */
#include "postgres.h"

#include "catalog/pg_type.h"
#include "nodes/pg_list.h"
#include "utils/builtins.h"
#include "utils/typcache.h"
#include "utils/varlena.h"

#include "inspect/info_merge.h"

/* All but the first pass over NULLs. */
typedef enum Merge
{
	MERGE_COMMON, /* NULL unless all agree */
	MERGE_SUM,
	MERGE_LEAST,
	MERGE_GREATEST,
	MERGE_UNION /* of lists with commas */
} Merge;

typedef struct ColumnRule
{
	const char *name;
	Merge merge;
	bool counts_rows; /* so row security hides it */
} ColumnRule;

static ColumnRule
rule_for(Form_pg_attribute column)
{
	static const ColumnRule rules[] = {
		{"format_version", MERGE_LEAST},
		{"rows", MERGE_SUM, true},
		{"sample_rows", MERGE_LEAST},
		{"cached_bytes", MERGE_SUM},
		{"degree", MERGE_GREATEST, true},
		{"trained", MERGE_LEAST},
		{"partitions", MERGE_GREATEST},
		{"search_list_size", MERGE_GREATEST},
		{"calibration_queries", MERGE_SUM},
		{"calibration", MERGE_COMMON, true},
		{"rows_added", MERGE_SUM, true},
		{"captured_queries", MERGE_SUM},
		{"rebuild_advised", MERGE_GREATEST},
		{"rebuild_reason", MERGE_GREATEST, true},
		{"maintained_at", MERGE_GREATEST},
		{"learned_queries", MERGE_SUM},
		{"maintenance_due", MERGE_UNION},
		{"measured_recall", MERGE_LEAST},
		{"unlinked_rows", MERGE_SUM, true}};

	for (int i = 0; i < (int) lengthof(rules); i++)
		if (strcmp(NameStr(column->attname), rules[i].name) == 0)
			return rules[i];
	return (ColumnRule) {.merge = MERGE_COMMON};
}

static int
compare(Form_pg_attribute column, Datum a, Datum b)
{
	TypeCacheEntry *type =
		lookup_type_cache(column->atttypid, TYPECACHE_CMP_PROC_FINFO);

	return DatumGetInt32(
		FunctionCall2Coll(&type->cmp_proc_finfo, column->attcollation, a, b));
}

static Datum
unite(Datum a, Datum b)
{
	char *united = TextDatumGetCString(a);
	List *items;
	ListCell *cell;

	(void) SplitIdentifierString(TextDatumGetCString(b), ',', &items);
	foreach (cell, items)
		if (strstr(united, lfirst(cell)) == NULL)
			united = psprintf("%s, %s", united, (char *) lfirst(cell));
	return CStringGetTextDatum(united);
}

static Datum
combine(Form_pg_attribute column, Merge merge, Datum a, Datum b)
{
	if (merge == MERGE_SUM)
		return DirectFunctionCall2(
			column->atttypid == INT8OID ? int8pl : int4pl, a, b);
	if (merge == MERGE_UNION)
		return unite(a, b);
	return (compare(column, a, b) < 0) == (merge == MERGE_LEAST) ? a : b;
}

static NullableDatum
merge_column(Form_pg_attribute column, const Row *rows, int count)
{
	Merge merge = rule_for(column).merge;
	NullableDatum merged = {.isnull = merge != MERGE_SUM};
	int place = column->attnum - 1;

	if (column->atttypid == INT8OID)
		merged.value = Int64GetDatum(0);
	for (int i = 0; i < count; i++)
	{
		Datum value = rows[i].values[place];

		if (merge == MERGE_COMMON &&
			(rows[i].nulls[place] ||
			 (i > 0 && compare(column, merged.value, value) != 0)))
			return (NullableDatum) {.isnull = true};
		if (rows[i].nulls[place])
			continue;
		merged.value = merged.isnull
						   ? value
						   : combine(column, merge, merged.value, value);
		merged.isnull = false;
	}
	return merged;
}

/* The rows must have the declared columns.  There may be none. */
Row
info_merge(TupleDesc columns, const Row *rows, int count)
{
	Row row = {0};

	for (int i = 0; i < Min(columns->natts, MAX_COLUMNS); i++)
	{
		NullableDatum merged =
			merge_column(TupleDescAttr(columns, i), rows, count);

		row_put_if(&row, !merged.isnull, merged.value);
	}
	return row;
}

void
info_hide_counts(TupleDesc columns, Row *row)
{
	for (int i = 0; i < row->count; i++)
		row->nulls[i] |= rule_for(TupleDescAttr(columns, i)).counts_rows;
}
