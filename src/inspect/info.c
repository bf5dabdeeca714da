/*
 * info.c
 *	  The functions that report state: info, last_scan and captured_queries.
 */
#include "postgres.h"

#include "catalog/index.h"
#include "funcapi.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "utils/acl.h"
#include "utils/lsyscache.h"
#include "utils/timestamp.h"

#include "cache/cleanup.h"
#include "cache/extents.h"
#include "catalog/options.h"
#include "executor/index_query.h"
#include "inspect/info_merge.h"
#include "inspect/open_index.h"
#include "inspect/result.h"
#include "maintain/due.h"
#include "maintain/live_queries.h"
#include "search/effort.h"
#include "storage/node_scan.h"

/* The mean degree is taken from this many pages. */
#define DEGREE_PAGES 128

/* Below this many rows or slots, no rebuild saves anything worth having. */
#define FEW_ROWS 2048

/* Fewer captured queries than this are not yet worth a rebuild. */
#define AMPLE_CAPTURE 500

static double
mean_degree(const Store *store)
{
	uint32 step = store->data_pages / DEGREE_PAGES + 1;
	const DiskNode *node;
	NodeScan scan;
	uint64 vertices = 0;
	uint64 edges = 0;

	for (uint32 page = 0; page < store->data_pages; page += step)
	{
		node_scan_begin(&scan, store, page, page + 1);
		while ((node = node_scan_next(&scan)) != NULL)
		{
			vertices += node_is_linkable(node);
			edges += node_is_linkable(node) ? node->degree : 0;
		}
	}
	return (double) edges / Max(vertices, 1);
}

static const char *
calibration_state(const Store *store)
{
	const QueryKind *kind = &calibration_in_force(store)->kinds[0];
	const char *obstacle = live_queries_obstacle(store);
	const Meta *meta = &store->meta;

	if (store_is_small(store))
		return "not needed: the index is small";
	if (kind->held_out == 0 && meta->held_out > 0)
		return "none yet: it is due";
	if (kind->held_out == 0 && obstacle != NULL)
		return psprintf("none: %s", obstacle);
	if (kind->held_out == 0)
		return psprintf("none yet: it is measured after %d distinct queries",
						AUDITED_QUERIES);
	if (meta->rows > kind->measured_at.rows + kind->measured_at.rows / 10)
		return psprintf("extrapolated from %llu rows",
						(unsigned long long) kind->measured_at.rows);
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

	if (store->meta.sample_rows > 0 || store->meta.upkeep.learned_queries > 0)
		return;
	if (option != NULL)
		appendStringInfo(next_reason(reasons),
						 "The index was built without its query sample, %s.",
						 option);
	else if (captured >= AMPLE_CAPTURE)
		appendStringInfo(next_reason(reasons),
						 "The index has not learned from its queries yet, and "
						 "a rebuild could use the %u captured ones.",
						 captured);
}

static void
add_change_reasons(StringInfo reasons, const Store *store)
{
	const Meta *meta = &store->meta;
	uint64 blob_pages = (uint64) meta->centre.pages + meta->model.pages +
						meta->old_model.pages + meta->sample.pages +
						meta->drawn.pages;
	uint64 other_pages = blob_pages + meta->listed_rows / ROWS_PER_PAGE;
	uint64 slots = (store->data_pages - Min(other_pages, store->data_pages)) *
				   store->layout.page_nodes;

	if (meta->rows >= FEW_ROWS && meta->added_rows > meta->rows / 2)
		appendStringInfo(next_reason(reasons),
						 "%llu rows were added to the %llu of the build; a "
						 "rebuild puts neighbours on the same pages.",
						 (unsigned long long) meta->added_rows,
						 (unsigned long long) meta->built_rows);
	if (meta_has_bare_codes(meta))
		appendStringInfoString(
			next_reason(reasons),
			"The index was built in format 1, whose codes "
			"cannot be retrained and know no rows; a rebuild "
			"makes searches faster, most of all among new "
			"rows and with filters.");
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
	const Meta *meta = &store->meta;

	row_put(row, Int32GetDatum(meta->built_version));
	row_put(row, Int64GetDatum(meta->rows + meta->listed_rows));
	row_put(row, Int64GetDatum(meta->sample_rows));
	row_put_text(row, quantizer_names[store_quantizer(store)]);
	row_put_text(row, order_names[meta->shape.order]);
	row_put_text(row, element_names[meta->shape.element]);
	row_put(row, Int64GetDatum(extent_size(store, EXTENT_CODES) +
							   extent_size(store, EXTENT_ROW_MAP)));
	row_put(row, Int32GetDatum(meta->shape.dims));
	row_put_text(row, metric_ops(meta->shape.metric)->name);
	row_put(row, Int32GetDatum(meta->shape.max_neighbors));
	row_put(row, Float8GetDatum(mean_degree(store)));
	row_put(row, Int32GetDatum(meta->shape.chunks));
	row_put(row, BoolGetDatum(meta->trained != 0));
	row_put(row, Int32GetDatum(meta->partitions));
	row_put_text(row, kernels.name);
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
	uint32 held_out = 0;

	row_put(row, Int32GetDatum(effort_choose(store, &source)));
	row_put_text(row, source_names[source]);
	for (int kind = 0; kind < QUERY_KINDS; kind++)
		held_out += calibration_in_force(store)->kinds[kind].held_out;
	row_put(row, Int32GetDatum(held_out));
	row_put_text(row, calibration_state(store));
}

static void
put_advice(Row *row, const Store *store)
{
	uint32 captured = query_store_counts(store).readable;
	StringInfo reasons = makeStringInfo();

	add_sample_reasons(reasons, store, captured);
	add_change_reasons(reasons, store);
	row_put(row, Int64GetDatum(store->meta.added_rows));
	row_put(row, Int32GetDatum(captured));
	row_put(row, BoolGetDatum(reasons->len > 0));
	row_put_text(row, reasons->len > 0 ? reasons->data : NULL);
}

static void
put_maintenance(Row *row, const Store *store)
{
	const Meta *meta = &store->meta;
	double recall = 0;
	bool known = measured_recall(store, &recall);
	StringInfo due = makeStringInfo();
	int steps = due_steps(store);

	for (int step = 1; step <= LAST_STEP; step *= 2)
		if (steps & step)
			appendStringInfo(due, "%s%s", due->len > 0 ? ", " : "",
							 step_name(step));

	row_put_if(row, meta->upkeep.finished_at != 0,
			   TimestampTzGetDatum(meta->upkeep.finished_at));
	row_put(row, Int32GetDatum(meta->upkeep.learned_queries));
	row_put_text(row, steps != 0 ? due->data : NULL);
	row_put_if(row, known, Float8GetDatum(recall));
	row_put(row, Int32GetDatum(meta->backlog_count));
}

/* Also sets *hidden if the partition's row security hides its counts. */
static Row
describe_leaf(Oid index, bool *hidden)
{
	OpenIndex target = open_index(index, ACCESS_STATISTICS, AccessShareLock);
	Store *store = store_open(target.index);
	Row row = {0};

	*hidden |= counts_are_hidden(RelationGetRelid(target.heap));
	put_structure(&row, store);
	put_effort(&row, store);
	put_advice(&row, store);
	put_maintenance(&row, store);
	close_index(&target);
	pfree(store);
	return row;
}

PG_FUNCTION_INFO_V1(ooddiskann_info);

Datum
ooddiskann_info(PG_FUNCTION_ARGS)
{
	Oid index = PG_GETARG_OID(0);
	List *leaves = index_leaves(index, ACCESS_STATISTICS);
	Row *rows = palloc(list_length(leaves) * sizeof(Row));
	bool hidden = counts_are_hidden(IndexGetRelation(index, true));
	TupleDesc columns;
	Row row;

	cache_sweep();
	for (int i = 0; i < list_length(leaves); i++)
		rows[i] = describe_leaf(list_nth_oid(leaves, i), &hidden);
	columns = result_columns(fcinfo, leaves != NIL ? &rows[0] : NULL);
	row = info_merge(columns, rows, list_length(leaves));
	if (hidden)
		info_hide_counts(columns, &row);
	return row_finish(fcinfo, &row);
}

PG_FUNCTION_INFO_V1(ooddiskann_last_scan);

Datum
ooddiskann_last_scan(PG_FUNCTION_ARGS)
{
	bool shown = !OidIsValid(last_scan_role) ||
				 has_privs_of_role(GetUserId(), last_scan_role);
	Row row = {0};

	row_put_if(&row, shown, Int64GetDatum(last_scan_counts.nodes_expanded));
	row_put_if(&row, shown, Int64GetDatum(last_scan_counts.nodes_scored));
	row_put_if(&row, shown, Int64GetDatum(last_scan_counts.pages));
	row_put_if(&row, shown, Int64GetDatum(last_scan_counts.direct_reads));
	return row_finish(fcinfo, &row);
}

PG_FUNCTION_INFO_V1(ooddiskann_captured_queries);

Datum
ooddiskann_captured_queries(PG_FUNCTION_ARGS)
{
	OpenIndex target =
		open_index(PG_GETARG_OID(0), ACCESS_OWNER, AccessShareLock);
	Store *store = store_open(target.index);
	Oid type = get_func_rettype(fcinfo->flinfo->fn_oid);
	int dims = store->meta.shape.dims;
	uint32 count;
	const float *vectors = query_store_readable(store, &count);

	InitMaterializedSRF(fcinfo, MAT_SRF_USE_EXPECTED_DESC);
	for (Size i = 0; i < count; i++)
	{
		Row row = {0};

		CHECK_FOR_INTERRUPTS();
		row_put(&row, vector_to_datum(type, vectors + i * dims, dims));
		row_emit(fcinfo, &row);
		pfree(DatumGetPointer(row.values[0]));
	}
	close_index(&target);
	PG_RETURN_VOID();
}
