/*
 * scorer.c
 *	  One query's estimates of its distance from nodes, and how wrong they are.
 *
 * Every node that a search reads shows how far its code was off.  Those nodes
 * lie where the answers do, so their errors say how far past the answers to
 * look, whatever the codes were trained on.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "miscadmin.h"

#include "search/scorer.h"

/* Codes that are looked up together. */
#define BATCH 64

/* The error is a mean over about this many of the latest nodes. */
#define ERROR_WINDOW 32

/* Few codes err by more than this many times that. */
#define SURE_ERRORS 2.0F

/* The scorer lives in the current memory context, and keeps both pointers. */
Scorer
scorer_begin(const Codes *codes, const float *placed_query)
{
	const Store *store = codes->store;

	return (Scorer) {.codes = codes,
					 .query = placed_query,
					 .context = CurrentMemoryContext,
					 .by_vectors =
						 !store_has_codes(store) || store_is_small(store),
					 .scratch = store_new_node(store),
					 .code = palloc(store->layout.code_size)};
}

/* Reads a node into scorer->scratch, and returns its exact score. */
float
scorer_measure(Scorer *scorer, NodeId id)
{
	const Store *store = scorer->codes->store;

	CHECK_FOR_INTERRUPTS();
	if (!store_read_node(store, id, scorer->scratch))
		return INFINITY;
	return frame_score(&store->frame, &store->layout, scorer->query,
					   scorer->scratch);
}

static const CodeTable *
table_for(Scorer *scorer, CodeKind kind)
{
	const Codebook *book = &scorer->codes->book;

	if (unlikely(scorer->tables[kind] == NULL))
		scorer->tables[kind] = codebook_table(
			book, kind, scorer->query,
			MemoryContextAlloc(scorer->context,
							   code_space(book->dims, book->chunks)));
	return scorer->tables[kind];
}

/* The slow way, for a node whose code is not in shared memory. */
static float
estimate_from_pages(Scorer *scorer, NodeId id)
{
	const Codebook *book = &scorer->codes->book;
	const uint8 *code = scorer->code;
	float estimate;

	CHECK_FOR_INTERRUPTS();
	if (scorer->by_vectors || !codes_read(scorer->codes, id, scorer->code) ||
		!codebook_knows(book, codebook_kind(book, code)))
		return scorer_measure(scorer, id);
	code_table_score(table_for(scorer, codebook_kind(book, code)), &code, 1,
					 &estimate);
	return estimate;
}

/* A prefetch stalls until its address is translated, so all go in a burst. */
static void
prefetch_codes(const uint8 *const *codes, int count, Size size)
{
	for (int i = 0; i < count; i++)
		__builtin_prefetch(codes[i]);
	for (Size offset = 64; offset < size + 63; offset += 64)
		for (int i = 0; i < count; i++)
			__builtin_prefetch(codes[i] + Min(offset, size - 1));
}

static void
estimate_batch(Scorer *scorer, const NodeId *ids, int count, float *estimates)
{
	const Codes *codes = scorer->codes;
	Size code_size = codes->store->layout.code_size;
	NodeId cached_limit = scorer->by_vectors ? 0 : codes->cached_limit;
	const uint8 *cached[BATCH];
	uint8 places[BATCH];
	int left = 0;

	for (int i = 0; i < count; i++)
	{
		if (unlikely(ids[i] >= cached_limit))
		{
			estimates[i] = estimate_from_pages(scorer, ids[i]);
			continue;
		}
		cached[left] = codes->cached + ids[i] * code_size;
		places[left++] = i;
	}
	prefetch_codes(cached, left, code_size);

	/* Each round takes the codes of one kind.  Mostly that is all. */
	while (left > 0)
	{
		CodeKind kind = codebook_kind(&codes->book, cached[0]);
		const uint8 *alike[BATCH] = {cached[0]};
		uint8 targets[BATCH] = {places[0]};
		float found[BATCH];
		int nalike = 1;
		int others = 0;

		for (int i = 1; i < left; i++)
		{
			bool same = codebook_kind(&codes->book, cached[i]) == kind;

			alike[nalike] = cached[others] = cached[i];
			targets[nalike] = places[others] = places[i];
			nalike += same;
			others += !same;
		}
		left = others;

		if (likely(codebook_knows(&codes->book, kind)))
			code_table_score(table_for(scorer, kind), alike, nalike, found);
		else
			for (int i = 0; i < nalike; i++)
				found[i] = scorer_measure(scorer, ids[targets[i]]);
		for (int i = 0; i < nalike; i++)
			estimates[targets[i]] = found[i];
	}
}

/* The nodes must be below the store's limit.  No estimate is NaN. */
void
scorer_estimate(Scorer *scorer, const NodeId *ids, int count, float *estimates)
{
	for (int first = 0; first < count; first += BATCH)
		estimate_batch(scorer, ids + first, Min(count - first, BATCH),
					   estimates + first);
}

/* Call this for each node that was read because of its estimate. */
void
scorer_observe(Scorer *scorer, float estimate, float score)
{
	double error = (double) estimate - score;

	if (!isfinite(error))
		return;
	scorer->observed += scorer->observed < ERROR_WINDOW;
	scorer->squared_error +=
		(error * error - scorer->squared_error) / scorer->observed;
}

/* By how much estimates have lately been off, as a standard deviation. */
float
scorer_error(const Scorer *scorer)
{
	return scorer->by_vectors
			   ? 0
			   : (float) Min(sqrt(scorer->squared_error), FLT_MAX);
}

/* A node is seldom nearer than its estimate by more than this. */
float
scorer_slack(const Scorer *scorer)
{
	return SURE_ERRORS * scorer_error(scorer);
}
