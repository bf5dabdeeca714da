/*
 * info.c
 *	  ooddiskann_info() and ooddiskann_last_scan().
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "funcapi.h"
#include "utils/builtins.h"

#include "am/callbacks.h"
#include "am/capture.h"
#include "am/effort.h"
#include "am/options.h"
#include "inspect/target.h"
#include "storage/segments.h"

#define MAX_COLUMNS 32

/* The mean degree is taken from this many pages. */
#define DEGREE_PAGES 128

/* Below this many rows or slots, no rebuild saves anything worth having. */
#define FEW_ROWS 2048

/* Codes gain little from being trained on more rows than this. */
#define AMPLE_TRAINING_ROWS 20000

/* Fewer captured queries than this are not yet worth a rebuild. */
#define AMPLE_CAPTURE 500

/* A function's result, filled from left to right. */
typedef struct Row
{
	int count;
	Datum values[MAX_COLUMNS];
	bool nulls[MAX_COLUMNS];
} Row;

static void
put(Row *row, Datum value)
{
	row->values[row->count++] = value;
}

static void
put_text(Row *row, const char *string)
{
	row->nulls[row->count] = string == NULL;
	put(row, string ? CStringGetTextDatum(string) : (Datum) 0);
}

static Datum
finish_row(FunctionCallInfo fcinfo, Row *row)
{
	TupleDesc columns;

	if (get_call_result_type(fcinfo, NULL, &columns) != TYPEFUNC_COMPOSITE ||
		columns->natts != row->count)
		elog(ERROR, "function is not declared with %d columns", row->count);
	return HeapTupleGetDatum(
		heap_form_tuple(BlessTupleDesc(columns), row->values, row->nulls));
}

static double
mean_degree(const Store *store)
{
	uint32 step = store->data_pages / DEGREE_PAGES + 1;
	PGAlignedBlock copy;
	uint64 vertices = 0;
	uint64 edges = 0;

	for (uint32 page = 0; page < store->data_pages; page += step)
	{
		if (!store_copy_nodes(store, page, copy.data))
			continue;
		for (uint32 slot = 0; slot < store->layout.page_nodes; slot++)
		{
			const DiskNode *node = page_node(copy.data, &store->layout, slot);

			vertices += node_is_linkable(node);
			edges += node_is_linkable(node) ? node->degree : 0;
		}
	}
	return (double) edges / Max(vertices, 1);
}

static const char *
calibration_state(const Meta *meta)
{
	if (!meta->trained)
		return "not needed: the index is small, and searched exactly";
	if (meta->calibration.queries == 0)
		return meta->sample_rows == 0 ? "none: the index has no query sample"
									  : "none: the query sample is too small";
	if (meta->rows > meta->calibration.rows + meta->calibration.rows / 10)
		return psprintf("extrapolated from %llu rows",
						(unsigned long long) meta->calibration.rows);
	return "measured";
}

static StringInfo
next_reason(StringInfo reasons)
{
	if (reasons->len > 0)
		appendStringInfoChar(reasons, ' ');
	return reasons;
}

static void
add_sample_reasons(StringInfo reasons, const Store *store, uint32 captured)
{
	const char *option = option_query_sample(store->index);

	if (store->meta.sample_rows > 0)
		return;
	if (option != NULL)
		appendStringInfo(next_reason(reasons),
						 "The index was built without its query sample, %s.",
						 option);
	else if (captured >= AMPLE_CAPTURE)
		appendStringInfo(next_reason(reasons),
						 "The index has no query sample, and %u captured "
						 "queries could become one.",
						 captured);
}

static void
add_change_reasons(StringInfo reasons, const Store *store)
{
	const Meta *meta = &store->meta;
	uint64 blob_pages =
		(uint64) meta->centre.pages + meta->model.pages + meta->sample.pages;
	uint64 other_pages = blob_pages + meta->listed_rows / ROWS_PER_PAGE;
	uint64 slots = (store->data_pages - Min(other_pages, store->data_pages)) *
				   store->layout.page_nodes;

	if (meta->rows >= FEW_ROWS && meta->added_rows > meta->rows / 2)
		appendStringInfo(next_reason(reasons),
						 "%llu rows were added to the %llu of the build; a "
						 "rebuild puts neighbours on the same pages.",
						 (unsigned long long) meta->added_rows,
						 (unsigned long long) meta->built_rows);
	if (meta->trained && meta->trained_rows < AMPLE_TRAINING_ROWS &&
		meta->rows > 4 * meta->trained_rows)
		appendStringInfo(next_reason(reasons),
						 "The codes were trained on only %llu rows.",
						 (unsigned long long) meta->trained_rows);
	if (!meta->trained && meta->rows >= FEW_ROWS)
		appendStringInfoString(next_reason(reasons),
							   "The index has no codes, so every search reads "
							   "all of it.");
	if (slots >= FEW_ROWS && meta->rows < slots / 3)
		appendStringInfo(next_reason(reasons),
						 "Only %llu of %llu slots hold a row; a rebuild gives "
						 "the space back.",
						 (unsigned long long) meta->rows,
						 (unsigned long long) slots);
}

static void
put_structure(Row *row, const Store *store)
{
	static const char *const metric_names[] = {[METRIC_L2] = "l2",
											   [METRIC_INNER_PRODUCT] = "ip",
											   [METRIC_COSINE] = "cosine"};
	const Meta *meta = &store->meta;

	put(row, Int32GetDatum(meta->version));
	put(row, Int64GetDatum(meta->rows + meta->listed_rows));
	put(row, Int64GetDatum(meta->sample_rows));
	put_text(row, quantizer_names[meta->shape.quantizer]);
	put_text(row, order_names[meta->shape.order]);
	put_text(row, element_names[meta->shape.element]);
	put(row, Int64GetDatum(segment_size(store, SEGMENT_CODES)));
	put(row, Int32GetDatum(meta->shape.dims));
	put_text(row, metric_names[meta->shape.metric]);
	put(row, Int32GetDatum(meta->shape.max_neighbors));
	put(row, Float8GetDatum(mean_degree(store)));
	put(row, Int32GetDatum(meta->shape.chunks));
	put(row, BoolGetDatum(meta->trained != 0));
	put(row, Int32GetDatum(meta->partitions));
	put_text(row, kernels.name);
}

static void
put_effort(Row *row, const Store *store)
{
	static const char *const source_names[] = {[EFFORT_SETTING] = "setting",
											   [EFFORT_OPTION] = "option",
											   [EFFORT_CALIBRATION] =
												   "calibration",
											   [EFFORT_DEFAULT] = "default"};
	EffortSource source;

	put(row, Int32GetDatum(effort_choose(store, &source)));
	put_text(row, source_names[source]);
	put(row, Int32GetDatum(store->meta.calibration.queries));
	put_text(row, calibration_state(&store->meta));
}

static void
put_advice(Row *row, const Store *store)
{
	uint32 captured = capture_count(store);
	StringInfo reasons = makeStringInfo();

	add_sample_reasons(reasons, store, captured);
	add_change_reasons(reasons, store);
	put(row, Int64GetDatum(store->meta.added_rows));
	put(row, Int32GetDatum(captured));
	put(row, BoolGetDatum(reasons->len > 0));
	put_text(row, reasons->len > 0 ? reasons->data : NULL);
}

PG_FUNCTION_INFO_V1(ooddiskann_info);

Datum
ooddiskann_info(PG_FUNCTION_ARGS)
{
	Target target =
		target_open(PG_GETARG_OID(0), ACCESS_SUMMARY, AccessShareLock);
	Store *store = store_open(target.index);
	Row row = {0};

	segments_sweep();
	put_structure(&row, store);
	put_effort(&row, store);
	put_advice(&row, store);
	target_close(&target);
	return finish_row(fcinfo, &row);
}

PG_FUNCTION_INFO_V1(ooddiskann_last_scan);

Datum
ooddiskann_last_scan(PG_FUNCTION_ARGS)
{
	Row row = {0};

	put(&row, Int64GetDatum(last_scan_counts.nodes_expanded));
	put(&row, Int64GetDatum(last_scan_counts.nodes_scored));
	put(&row, Int64GetDatum(last_scan_counts.pages));
	put(&row, Int64GetDatum(last_scan_counts.direct_reads));
	return finish_row(fcinfo, &row);
}
