/*
 * sort_keys.h
 *	  A top-N node's rows: their distances, sort keys, ranks and groups.
 */
#ifndef SORT_KEYS_H
#define SORT_KEYS_H

#include "utils/tuplesort.h"

#include "executor/nearest.h"

typedef struct SortKeys SortKeys;

extern SortKeys *sort_keys_create(CustomScanState *node, const TopNPlan *plan);
extern void sort_keys_start(SortKeys *keys);
extern void sort_keys_describe(const SortKeys *keys, Cutoff *cutoff);
extern Tuplesortstate *sort_keys_begin_sort(const SortKeys *keys);
extern int sort_keys_estimable_distances(const SortKeys *keys);
extern NullableDatum sort_keys_query(const SortKeys *keys, int number);
extern double sort_keys_reach(const SortKeys *keys, const Cutoff *cutoff);

extern void sort_keys_load(SortKeys *keys, TupleTableSlot *row);
extern bool sort_keys_has_usual_queries(SortKeys *keys);
extern void sort_keys_evaluate_terms(SortKeys *keys);
extern double sort_keys_best_rank(SortKeys *keys, const Range *distances);
extern double sort_keys_measure(SortKeys *keys);
extern void sort_keys_complete(SortKeys *keys);
extern double sort_keys_rank(const SortKeys *keys);
extern uint64 sort_keys_identity(const SortKeys *keys);
extern uint64 sort_keys_group(const SortKeys *keys);
extern NullableDatum sort_keys_group_value(const SortKeys *keys);

#endif /* SORT_KEYS_H */
