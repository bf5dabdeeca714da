/*
 * sort_keys.c
 *	  A top-N node's rows: their distances, sort keys, ranks and groups.
 *
 * The current row is in the node's scan slot.  Its distances are measured once
 * and stored there, where setrefs.c has pointed the keys and the outputs.
 */
#include "postgres.h"

#include "common/hashfn.h"
#include "executor/executor.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "utils/datum.h"

#include "compat.h"
#include "executor/sort_keys.h"
#include "executor/terms.h"

struct SortKeys
{
	PlanState *node;
	const TopNPlan *plan;
	const CustomScan *definition;
	ExprContext *context;
	TupleTableSlot *slot;
	int inputs; /* the columns before the distances */

	FmgrInfo distance;
	List *vectors; /* ExprStates, as are the next */
	List *queries;
	List *keys;
	List *groups;
	List *terms;
	FmgrInfo *hashes;
	Oid key_type; /* of the first */
	Score score;

	/* The first key again, whose terms are a row's distances and these. */
	Score row_score;
	List *row_terms;
	Oid *row_types;
	Range *row_ranges;

	/* Until the next rescan. */
	MemoryContext lasting;
	NullableDatum *arguments; /* the queries, detoasted */
	Datum *given;			  /* the same as a joined row had them, or 0 */
	Range *ranges;			  /* of the terms */
};

static List *
init_expressions(SortKeys *keys, int which)
{
	return ExecInitExprList(list_nth(keys->definition->custom_exprs, which),
							keys->node);
}

static void
init_row_score(SortKeys *keys, const Node *packed)
{
	ListCell *cell;

	nearest_unpack(packed, &keys->row_score, sizeof(Score));
	keys->row_terms = init_expressions(keys, TOP_N_ROW_TERMS);
	keys->row_types = palloc(list_length(keys->row_terms) * sizeof(Oid));
	keys->row_ranges =
		palloc((list_length(keys->vectors) + list_length(keys->row_terms)) *
			   sizeof(Range));
	foreach (cell, keys->row_terms)
		if (lfirst(cell) != NULL)
			keys->row_types[foreach_current_index(cell)] =
				exprType((Node *) lfirst_node(ExprState, cell)->expr);
}

SortKeys *
sort_keys_create(CustomScanState *node, const TopNPlan *plan)
{
	SortKeys *keys = palloc(sizeof(SortKeys));
	const CustomScan *definition = (CustomScan *) node->ss.ps.plan;
	List *hashes = list_nth(definition->custom_private, TOP_N_GROUP_HASHES);
	List *scores = list_nth(definition->custom_private, TOP_N_SCORES);
	ListCell *cell;

	*keys = (SortKeys) {.node = &node->ss.ps,
						.plan = plan,
						.definition = definition,
						.context = node->ss.ps.ps_ExprContext,
						.slot = node->ss.ss_ScanTupleSlot};
	keys->vectors = init_expressions(keys, TOP_N_VECTORS);
	keys->queries = init_expressions(keys, TOP_N_QUERIES);
	keys->keys = init_expressions(keys, TOP_N_KEYS);
	keys->groups = init_expressions(keys, TOP_N_GROUPS);
	keys->terms = init_expressions(keys, TOP_N_TERMS);
	keys->inputs = keys->slot->tts_tupleDescriptor->natts -
				   list_length(keys->vectors) - list_length(keys->keys) - 1;
	keys->key_type = exprType(
		linitial((List *) list_nth(definition->custom_exprs, TOP_N_KEYS)));
	nearest_unpack(linitial(scores), &keys->score, sizeof(Score));
	init_row_score(keys, lsecond(scores));
	fmgr_info(plan->function, &keys->distance);
	keys->hashes = palloc(list_length(hashes) * sizeof(FmgrInfo));
	foreach (cell, hashes)
		fmgr_info(lfirst_oid(cell),
				  &keys->hashes[foreach_current_index(cell)]);
	keys->context->ecxt_scantuple = keys->slot;
	return keys;
}

static NullableDatum
evaluate(const SortKeys *keys, ExprState *expression)
{
	NullableDatum result;

	result.value =
		ExecEvalExprSwitchContext(expression, keys->context, &result.isnull);
	return result;
}

static void
find_ranges(SortKeys *keys)
{
	List *sources =
		list_nth(keys->definition->custom_private, TOP_N_TERM_SOURCES);
	ListCell *cell;

	keys->ranges = palloc(list_length(keys->terms) * sizeof(Range));
	foreach (cell, keys->terms)
	{
		ExprState *term = lfirst(cell);
		Range *range = &keys->ranges[foreach_current_index(cell)];

		*range = (Range) {INFINITY, -INFINITY, false, false};
		if (term != NULL)
		{
			NullableDatum value = evaluate(keys, term);

			*range = range_of_datum(exprType((Node *) term->expr), value.value,
									value.isnull);
		}
	}
	foreach (cell, sources)
	{
		TermSource source;

		CHECK_FOR_INTERRUPTS();
		nearest_unpack(lfirst(cell), &source, sizeof(source));
		keys->ranges[source.term] = range_either(
			keys->ranges[source.term],
			range_of_source(&source, keys->node->state->es_snapshot));
	}
}

/* Evaluates what holds until a rescan, in the current memory context. */
void
sort_keys_start(SortKeys *keys)
{
	ListCell *cell;

	keys->lasting = CurrentMemoryContext;
	keys->arguments =
		palloc(list_length(keys->queries) * sizeof(NullableDatum));
	keys->given = palloc0(list_length(keys->queries) * sizeof(Datum));
	foreach (cell, keys->queries)
		keys->arguments[foreach_current_index(cell)] =
			keys->plan->query_varies
				? (NullableDatum) {.isnull = true}
				: nearest_evaluate(keys->node, lfirst(cell));
	find_ranges(keys);
}

/* Tells the scans what the score makes of distances that are not near. */
void
sort_keys_describe(const SortKeys *keys, Cutoff *cutoff)
{
	const Score *score = &keys->score;
	Range domain = keys->plan->domain;
	Range farthest = range_of_value(domain.high, false);

	cutoff->null_rank =
		score_best_rank(score, range_of_value(0, true), keys->ranges);
	cutoff->nan_rank =
		score_best_rank(score, range_of_value(NAN, false), keys->ranges);
	cutoff->boundless = keys->plan->key == KEY_UNBOUNDED ||
						score_best_rank(score, farthest, keys->ranges) <=
							score_best_rank(score, domain, keys->ranges);
}

/* No row at a greater distance can be admitted. */
double
sort_keys_reach(const SortKeys *keys, const Cutoff *cutoff)
{
	if (!cutoff_is_full(cutoff) || cutoff->boundless)
		return INFINITY;
	if (keys->score.length == 1)
		return cutoff->rank;
	return score_reach(&keys->score, keys->plan->domain, keys->ranges,
					   cutoff->rank, cutoff->ties);
}

/* Their number, or 0 if a row's key cannot be estimated from them. */
int
sort_keys_estimable_distances(const SortKeys *keys)
{
	return keys->row_score.length > 0 ? list_length(keys->queries) : 0;
}

/* One from a joined row is the first that was seen, and NULL until then. */
NullableDatum
sort_keys_query(const SortKeys *keys, int number)
{
	return keys->arguments[number];
}

/* The current row's.  A join mostly gives one, which is detoasted once. */
static NullableDatum
current_query(SortKeys *keys, int number)
{
	NullableDatum query;

	if (!keys->plan->query_varies)
		return keys->arguments[number];
	query = evaluate(keys, list_nth(keys->queries, number));
	if (query.isnull)
		return query;
	if (keys->given[number] == (Datum) 0)
	{
		MemoryContext caller = MemoryContextSwitchTo(keys->lasting);

		keys->given[number] = datumCopy(query.value, false, -1);
		keys->arguments[number] = (NullableDatum) {
			PointerGetDatum(PG_DETOAST_DATUM(keys->given[number])), false};
		MemoryContextSwitchTo(caller);
	}
	return datumIsEqual(query.value, keys->given[number], false, -1)
			   ? keys->arguments[number]
			   : query;
}

/* Are the current row's queries those of sort_keys_query(), and not NULL? */
bool
sort_keys_has_usual_queries(SortKeys *keys)
{
	for (int i = 0; i < list_length(keys->queries); i++)
	{
		NullableDatum query = current_query(keys, i);

		if (query.isnull || query.value != keys->arguments[i].value)
			return false;
	}
	return true;
}

static int
first_key_column(const SortKeys *keys)
{
	return keys->inputs + list_length(keys->vectors);
}

Tuplesortstate *
sort_keys_begin_sort(const SortKeys *keys)
{
	List *clauses =
		list_nth(keys->definition->custom_private, TOP_N_SORT_CLAUSES);
	TupleDesc row = keys->slot->tts_tupleDescriptor;
	int count = list_length(clauses);
	AttrNumber *columns = palloc(count * sizeof(AttrNumber));
	Oid *operators = palloc(count * sizeof(Oid));
	Oid *collations = palloc(count * sizeof(Oid));
	bool *nulls_first = palloc(count * sizeof(bool));

	for (int i = 0; i < count; i++)
	{
		const SortGroupClause *clause = list_nth(clauses, i);

		columns[i] = (AttrNumber) (first_key_column(keys) + i + 1);
		operators[i] = clause->sortop;
		collations[i] = TupleDescAttr(row, columns[i] - 1)->attcollation;
		nulls_first[i] = clause->nulls_first;
	}
	return tuplesort_begin_heap(row, count, columns, operators, collations,
								nulls_first, work_mem, NULL, TUPLESORT_NONE);
}

/* Makes a row of an input or of the sort the current one. */
void
sort_keys_load(SortKeys *keys, TupleTableSlot *row)
{
	TupleTableSlot *slot = ExecClearTuple(keys->slot);
	int columns = row->tts_tupleDescriptor->natts;

	ResetExprContext(keys->context);
	slot_getallattrs(row);
	memcpy(slot->tts_values, row->tts_values, columns * sizeof(Datum));
	memcpy(slot->tts_isnull, row->tts_isnull, columns * sizeof(bool));
	memset(slot->tts_isnull + columns, true,
		   slot->tts_tupleDescriptor->natts - columns);
	ExecStoreVirtualTuple(slot);
}

static void
store(SortKeys *keys, int column, NullableDatum value)
{
	keys->slot->tts_values[column] = value.value;
	keys->slot->tts_isnull[column] = value.isnull;
}

/* Of the current row.  Its key would evaluate each of them too. */
void
sort_keys_evaluate_terms(SortKeys *keys)
{
	MemoryContext caller =
		MemoryContextSwitchTo(keys->context->ecxt_per_tuple_memory);
	Range *ranges = keys->row_ranges + list_length(keys->vectors);

	for (int i = 0; i < list_length(keys->row_terms); i++)
	{
		ExprState *term = list_nth(keys->row_terms, i);
		NullableDatum value;

		ranges[i] = (Range) {-INFINITY, INFINITY, true, true};
		if (term == NULL)
			continue;
		value = evaluate(keys, term);
		ranges[i] =
			range_of_datum(keys->row_types[i], value.value, value.isnull);
	}
	MemoryContextSwitchTo(caller);
}

/* With those terms, and a range for each distance. */
double
sort_keys_best_rank(SortKeys *keys, const Range *distances)
{
	for (int i = 0; i < list_length(keys->vectors); i++)
		keys->row_ranges[i] = distances[i];
	return score_best_rank(&keys->row_score, distances[0], keys->row_ranges);
}

/* Finds the current row's distances and first key, and returns its rank. */
double
sort_keys_measure(SortKeys *keys)
{
	MemoryContext caller =
		MemoryContextSwitchTo(keys->context->ecxt_per_tuple_memory);
	NullableDatum key;
	double rank;

	for (int i = 0; i < list_length(keys->vectors); i++)
	{
		NullableDatum query = current_query(keys, i);
		NullableDatum result = evaluate(keys, list_nth(keys->vectors, i));

		result.isnull |= query.isnull;
		if (!result.isnull)
			result.value =
				FunctionCall2(&keys->distance, result.value, query.value);
		store(keys, keys->inputs + i, result);
	}
	key = evaluate(keys, linitial(keys->keys));
	rank = score_rank(&keys->score,
					  range_of_datum(keys->key_type, key.value, key.isnull));
	store(keys, first_key_column(keys), key);
	store(keys, keys->slot->tts_nvalid - 1,
		  (NullableDatum) {Float8GetDatum(rank), false});
	MemoryContextSwitchTo(caller);
	return rank;
}

/* Adds the tie-breakers, after which the row can be sorted. */
void
sort_keys_complete(SortKeys *keys)
{
	for (int i = 1; i < list_length(keys->keys); i++)
		store(keys, first_key_column(keys) + i,
			  evaluate(keys, list_nth(keys->keys, i)));
}

/* Of the current row, once it has been measured. */
double
sort_keys_rank(const SortKeys *keys)
{
	return DatumGetFloat8(keys->slot->tts_values[keys->slot->tts_nvalid - 1]);
}

/*
 * A hash by which to know a measured row again.  A join's rows have no TID,
 * and rows that are alike in every column can stand for each other.
 */
uint64
sort_keys_identity(const SortKeys *keys)
{
	const TupleTableSlot *slot = keys->slot;
	MemoryContext caller =
		MemoryContextSwitchTo(keys->context->ecxt_per_tuple_memory);
	uint64 hash = slot->tts_values[slot->tts_nvalid - 1];

	for (int i = 0; i < keys->inputs; i++)
	{
		Form_pg_attribute column = TupleDescAttr(slot->tts_tupleDescriptor, i);
		Datum value = slot->tts_values[i];
		Pointer bytes = DatumGetPointer(value);

		if (slot->tts_isnull[i])
			hash = hash_combine64(hash, 0);
		else if (column->attlen == -1 && VARATT_IS_EXTERNAL_ONDISK(bytes))
			hash = hash_combine64(hash, hash_bytes((unsigned char *) bytes,
												   VARSIZE_EXTERNAL(bytes)));
		else
			hash =
				hash_combine64(hash, datum_image_hash(value, column->attbyval,
													  column->attlen));
	}
	MemoryContextSwitchTo(caller);
	return hash;
}

/* A hash of the current row's group. */
uint64
sort_keys_group(const SortKeys *keys)
{
	MemoryContext caller =
		MemoryContextSwitchTo(keys->context->ecxt_per_tuple_memory);
	uint64 hash = 0;

	for (int i = 0; i < list_length(keys->groups); i++)
	{
		ExprState *group = list_nth(keys->groups, i);
		NullableDatum value = evaluate(keys, group);

		if (!value.isnull)
			value.value = FunctionCall1Coll(
				&keys->hashes[i], exprCollation((Node *) group->expr),
				value.value);
		hash = hash_combine64(hash,
							  value.isnull ? 0 : DatumGetUInt32(value.value));
	}
	MemoryContextSwitchTo(caller);
	return hash;
}

/* Its first grouping expression, which lasts as long as the row. */
NullableDatum
sort_keys_group_value(const SortKeys *keys)
{
	return evaluate(keys, linitial(keys->groups));
}
