/*
 * statistics.c
 *	  The functions behind ooddiskann_stat_indexes and ooddiskann_stat_server.
 *
 * A dashboard must work when it is most needed.  So these wait for no lock,
 * take no shared memory, and show a damaged index as a row with an error.
 */
#include "postgres.h"

#include "access/relation.h"
#include "access/xlog.h"
#include "catalog/index.h"
#include "funcapi.h"
#include "utils/lsyscache.h"
#include "utils/timestamp.h"

#include "backend/shared_memory.h"
#include "backend/subtransaction.h"
#include "cache/area.h"
#include "cache/cleanup.h"
#include "cache/codes.h"
#include "cache/extents.h"
#include "catalog/settings.h"
#include "inspect/open_index.h"
#include "inspect/result.h"
#include "maintain/live_queries.h"
#include "maintain/policy.h"
#include "search/effort.h"

/* What only the index itself can tell. */
typedef struct IndexState
{
	Oid index;
	bool hidden; /* its counts of rows and nodes, by row security */
	bool known;	 /* false if it is locked or cannot be read */
	int effort;
	uint32 unlinked_rows;
	double cached_share; /* negative if it uses no cache */
	uint32 kept_queries;
	bool has_learned;
	const char *obstacle; /* to learning, or NULL */
	TimestampTz maintained_at;
} IndexState;

static void
read_store(IndexState *state, const Store *store)
{
	state->effort = effort_choose(store, NULL);
	state->unlinked_rows = store->meta.backlog_count;
	state->cached_share = codes_cached_share(store);
	state->kept_queries = live_queries_counts(store).recent;
	state->has_learned = store->meta.upkeep.learned_queries > 0;
	state->obstacle = live_queries_obstacle(store);
	state->maintained_at = store->meta.upkeep.finished_at;
	state->known = true;
}

static void
read_state(void *arg)
{
	IndexState *state = arg;
	Relation index;

	if (!ConditionalLockRelationOid(state->index, AccessShareLock))
		return;
	index = try_relation_open(state->index, AccessShareLock);
	UnlockRelationOid(state->index, AccessShareLock);
	if (index == NULL)
		return;

	if (!index->rd_index->indisvalid)
		state->obstacle = "the index is not valid";
	else if (!RELATION_IS_OTHER_TEMP(index) &&
			 (RelationIsPermanent(index) || !RecoveryInProgress()) &&
			 !ReindexIsProcessingIndex(state->index))
		read_store(state, store_open(index));
	relation_close(index, AccessShareLock);
}

/* NULL if it learns, or if we cannot tell. */
static const char *
why_not_learning(const IndexState *state, const AreaReport *report)
{
	bool too_few = state->kept_queries < AUDITED_QUERIES;

	if (state->obstacle != NULL || !state->known)
		return state->obstacle;
	if (!ooddiskann_auto_maintain)
		return "ooddiskann.auto_maintain is off";
	if (too_few && report->queries_lack_room)
		return "shared memory has no room for its queries";
	if (too_few && !state->has_learned)
		return psprintf("it has fewer than %d distinct queries",
						AUDITED_QUERIES);
	return NULL;
}

static void
put_time(Row *row, TimestampTz time)
{
	row_put_if(row, time != 0, TimestampTzGetDatum(time));
}

static void
put_report(Row *row, const AreaReport *report, bool hidden)
{
	const Audit *audit = &report->audit;

	row_put(row, Int64GetDatum(report->totals.searches));
	row_put_if(row, !hidden, Int64GetDatum(report->totals.nodes_read));
	row_put_if(row, !hidden, Int64GetDatum(report->totals.direct_reads));
	row_put(row, Int64GetDatum(report->shared_bytes));
	put_time(row, report->waiting_since);
	row_put_if(row, audit->queries > 0, Float8GetDatum(audit->recall));
	put_time(row, audit->at);
	row_put_if(row, audit->at != 0, Int32GetDatum(audit->queries));
}

static void
put_state(Row *row, const IndexState *state, const AreaReport *report)
{
	row_put_if(row, state->known, Int32GetDatum(state->effort));
	row_put_if(row, state->known && !state->hidden,
			   Int32GetDatum(state->unlinked_rows));
	row_put_if(row, state->known && state->cached_share >= 0,
			   Float8GetDatum(state->cached_share));
	row_put_if(row, state->known, Int32GetDatum(state->kept_queries));
	row_put_text(row, why_not_learning(state, report));
	put_time(row, state->maintained_at);
}

/* Is it one of ours, with storage, whose figures the caller may see? */
static bool
is_visible(Oid index)
{
	Oid table = IndexGetRelation(index, true);

	return OidIsValid(table) && get_rel_relkind(index) == RELKIND_INDEX &&
		   relation_is_ours(index) && may_read_statistics(table);
}

PG_FUNCTION_INFO_V1(ooddiskann_stat_get_index);

Datum
ooddiskann_stat_get_index(PG_FUNCTION_ARGS)
{
	IndexState state = {.index = PG_GETARG_OID(0)};
	AreaReport report;
	ErrorData *error;
	Row row = {0};

	InitMaterializedSRF(fcinfo, 0);
	if (!is_visible(state.index))
		PG_RETURN_VOID();
	state.hidden = counts_are_hidden(IndexGetRelation(state.index, true));
	error = try_in_subtransaction(read_state, &state);
	report = area_report(state.index);

	put_report(&row, &report, state.hidden);
	put_state(&row, &state, &report);
	row_put_text(&row, error			   ? error->message
					   : report.failure.at ? report.failure.message
										   : NULL);
	put_time(&row, error ? GetCurrentTimestamp() : report.failure.at);
	row_emit(fcinfo, &row);
	PG_RETURN_VOID();
}

PG_FUNCTION_INFO_V1(ooddiskann_stat_get_server);

Datum
ooddiskann_stat_get_server(PG_FUNCTION_ARGS)
{
	ExtentTotals totals;
	int64 spare;
	Row row = {0};

	cache_sweep();
	totals = extents_totals();
	spare = shared_memory_to_spare();
	row_put(&row, Int64GetDatum(totals.bytes));
	row_put(&row, Int64GetDatum((int64) ooddiskann_cache_size * 1024));
	row_put_if(
		&row, spare != PG_INT64_MAX,
		Int64GetDatum(spare != PG_INT64_MAX ? Max(spare, 0) * 1024 : 0));
	row_put(&row, Int64GetDatum(totals.evictions));
	return row_finish(fcinfo, &row);
}
