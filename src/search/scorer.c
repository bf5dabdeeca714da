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
#define BATCH 160

/* About as many loads as a processor can have under way. */
#define STRIDE 32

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
					 .scratch = store_new_node(store)};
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

/* Takes the codes of one kind at a time.  A node without one is measured. */
static void
estimate_mixed(Scorer *scorer, const NodeId *ids, const uint8 *const *all,
			   int count, float *estimates)
{
	const Codes *codes = scorer->codes;
	const uint8 *alike[CODE_KINDS][BATCH];
	uint8 places[CODE_KINDS][BATCH] = {0};
	int counts[CODE_KINDS] = {0};

	for (int i = 0; i < count; i++)
	{
		CodeKind kind;

		if (all[i] == NULL)
		{
			estimates[i] = scorer_measure(scorer, ids[i]);
			continue;
		}
		kind = codebook_kind(&codes->book, all[i]);
		alike[kind][counts[kind]] = all[i];
		places[kind][counts[kind]++] = i;
	}
	for (CodeKind kind = 0; kind < CODE_KINDS; kind++)
	{
		int members = counts[kind];
		float found[BATCH];

		if (members == 0)
			continue;
		if (codebook_knows(&codes->book, kind))
			code_table_score(table_for(scorer, kind), alike[kind], members,
							 found);
		else
			for (int i = 0; i < members; i++)
				found[i] = scorer_measure(scorer, ids[places[kind][i]]);
		for (int i = 0; i < members; i++)
			estimates[places[kind][i]] = found[i];
	}
}

/*
 * The usual case: all codes are of one kind.  That is checked last, so that
 * scoring need not wait until all have loaded.
 */
static bool
estimate_alike(Scorer *scorer, const uint8 *const *all, int count,
			   float *estimates)
{
	const Codebook *book = &scorer->codes->book;
	CodeKind kind = codebook_kind(book, all[0]);
	int differences = 0;

	if (scorer->met_mixed || !codebook_knows(book, kind))
		return false;
	code_table_score(table_for(scorer, kind), all, count, estimates);
	if (book->bare)
		return true;
#pragma GCC unroll 8
	for (int i = 0; i < count; i++)
		differences |= all[i][book->chunks + CODE_KIND] ^ (int) kind;
	scorer->met_mixed = differences != 0;
	return !scorer->met_mixed;
}

static void
estimate_batch(Scorer *scorer, const NodeId *ids, int count, float *estimates)
{
	const Codes *codes = scorer->codes;
	const uint8 *all[BATCH];

	if (scorer->by_vectors)
		memset(all, 0, sizeof(all));
	else if (!codes_peek(codes, ids, count, all))
	{
		if (scorer->room == NULL)
			scorer->room = MemoryContextAlloc(
				scorer->context,
				(Size) BATCH * codes->store->layout.code_size);
		codes_read(codes, ids, count, scorer->room, all);
	}
	else if (estimate_alike(scorer, all, count, estimates))
		return;
	estimate_mixed(scorer, ids, all, count, estimates);
}

/* The nodes must be below the store's limit.  No estimate is NaN. */
void
scorer_estimate(Scorer *scorer, const NodeId *ids, int count, float *estimates)
{
	for (int first = 0; first < count; first += BATCH)
		estimate_batch(scorer, ids + first, Min(count - first, BATCH),
					   estimates + first);
}

/* The same for a long list, whose codes load while earlier ones are scored. */
void
scorer_estimate_many(Scorer *scorer, const NodeId *ids, int count,
					 float *estimates)
{
	codes_expect(scorer->codes, ids, Min(count, STRIDE));
	for (int first = 0, next; first < count; first = next)
	{
		next = Min(first + STRIDE, count);
		codes_expect(scorer->codes, ids + next, Min(count - next, STRIDE));
		scorer_estimate(scorer, ids + first, next - first, estimates + first);
	}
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
