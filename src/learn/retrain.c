/*
 * retrain.c
 *	  Training a new generation of codes for a live index.
 *
 * The quantizer is trained on the nodes' own vectors and tried in memory.  If
 * it wins, it is written beside the old one, and one record makes it the
 * newest.  Every code says which of the two it belongs to, so the index is
 * whole while recode.c replaces them.
 */
#include "postgres.h"

#include <float.h>
#include <math.h>

#include "miscadmin.h"
#include "utils/memutils.h"

#include "backend/local_team.h"
#include "graph/top_k.h"
#include "learn/node_sample.h"
#include "learn/retrain.h"
#include "learn/training.h"
#include "search/effort.h"
#include "search/scorer.h"
#include "storage/change.h"

/* The two generations are compared on this many rows and queries, at most. */
#define COMPARED_ROWS 8192
#define COMPARED_QUERIES 256

/* The new one must shorten the list that a search needs by this share. */
#define MIN_GAIN 0.01

/* Two generations' codes for the same rows. */
typedef struct Comparison
{
	Team *team;
	NodeSample sample;
	float *vectors; /* of the sample */
	Codes old;
	Codes new; /* numbered by their places in the sample */
} Comparison;

/* The logarithm of the list that the nearest rows need, on average. */
static double
list_needed(const Codes *codes, const float *query, const NodeId *ids,
			const float *scores, uint32 count)
{
	Scorer scorer = scorer_begin(codes, query);
	float *estimates = palloc(count * sizeof(float));
	uint64 top[RECALL_ROWS];
	NodeId nearest[RECALL_ROWS];
	double sum = 0;
	int found;

	scorer_estimate(&scorer, ids, (int) count, estimates);
	top_k_reset(top, RECALL_ROWS);
	for (uint32 row = 0; row < count; row++)
		(void) top_k_offer(top, RECALL_ROWS, (Neighbor) {scores[row], row});
	found = top_k_finish(top, RECALL_ROWS, nearest);
	for (int i = 0; i < found; i++)
	{
		int rank = RECALL_ROWS;

		for (uint32 other = 0; other < count; other++)
			rank += estimates[other] <= estimates[nearest[i]];
		sum += log(rank);
	}
	return sum / Max(found, 1);
}

/*
 * The logarithm of the codes' error, for a row that stands in for a query. Its
 * own neighbours are too easily found to tell two generations apart.
 */
static double
error_made(const Codes *codes, const float *query, const NodeId *ids,
		   const float *scores, uint32 count)
{
	Scorer scorer = scorer_begin(codes, query);
	float *estimates = palloc(count * sizeof(float));
	double sum = DBL_MIN;

	scorer_estimate(&scorer, ids, (int) count, estimates);
	for (uint32 row = 0; row < count; row++)
		sum += fmin(fabs((double) estimates[row] - scores[row]), FLT_MAX);
	return log(sum);
}

/* Reads the sample's vectors, and codes them with a new encoder. */
static Codes
encode_sample(const Comparison *comparison, Encoder *encoder)
{
	const Store *store = comparison->sample.store;
	VectorSource rows = node_sample_vectors(&comparison->sample);
	Size code_size = store->layout.code_size;
	Codes codes = {.store = store,
				   .book = codebook_make(&store->frame, &store->meta),
				   .cached = palloc(rows.count * code_size),
				   .cached_limit = rows.count};
	void *space = palloc(code_space(codes.book.dims, codes.book.chunks));

	codes.book.encoder = encoder;
	codes.book.quantizers[codes.book.newest] = encoder_quantizer(encoder);
	for (Size i = 0; i < rows.count; i++)
	{
		float *vector = comparison->vectors + i * rows.width;

		team_poll(comparison->team);
		rows.read(&rows, i, vector);
		(void) codebook_encode(&codes.book, vector, space,
							   codes.cached + i * code_size);
	}
	return codes;
}

/* How much of list_needed() or error_made() the new codes save. */
static double
mean_gain(const Comparison *comparison, const float *queries, uint32 count,
		  bool are_rows)
{
	const NodeSample *sample = &comparison->sample;
	const Codebook *book = &comparison->old.book;
	NodeId *places = palloc(sample->count * sizeof(NodeId));
	float *scores = palloc(sample->count * sizeof(float));
	float *direction = palloc(book->dims * sizeof(float));
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann comparison", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	uint32 step = (count + COMPARED_QUERIES - 1) / COMPARED_QUERIES;
	double (*loss)(const Codes *, const float *, const NodeId *, const float *,
				   uint32) = are_rows ? error_made : list_needed;
	double gain = 0;

	for (uint32 row = 0; row < sample->count; row++)
		places[row] = row;
	for (Size q = 0; q < count; q += step)
	{
		const float *query = queries + q * book->dims;

		team_poll(comparison->team);
		if (are_rows && book->inner_product)
		{
			frame_direction(&comparison->old.store->frame, query, direction);
			query = direction;
		}
		for (Size row = 0; row < sample->count; row++)
		{
			const float *vector = comparison->vectors + row * book->dims;

			scores[row] =
				book->inner_product
					? -kernels.dot[ELEMENT_FLOAT32](query, vector, book->dims)
					: kernels.l2[ELEMENT_FLOAT32](query, vector, 1,
												  book->dims);
		}
		gain +=
			loss(&comparison->old, query, sample->ids, scores, sample->count) -
			loss(&comparison->new, query, places, scores, sample->count);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	return count > 0 ? gain * step / count : 0;
}

/*
 * The held-out queries decide.  But the queries for rows of a new sort may be
 * yet to come, so where there are many of those, rows have a say too.
 */
static bool
is_better(Comparison *comparison, Encoder *encoder, const Retraining *with)
{
	NodeSample *sample = &comparison->sample;
	double gain;

	sample->count = Min(Min(sample->count, sample->population), COMPARED_ROWS);
	comparison->old = codes_open(sample->store, true);
	comparison->new = encode_sample(comparison, encoder);
	gain = mean_gain(comparison, with->held_out, with->nheld_out, false);
	if (gain <= MIN_GAIN && (with->nheld_out == 0 || with->many_misfits))
		gain +=
			mean_gain(comparison, comparison->vectors, sample->count, true);
	return gain > MIN_GAIN;
}

/*
 * Makes a quantizer the newest.  Inserts wait meanwhile, so that none is still
 * to write a code of the old one when recoding starts.
 */
static void
install(Store *store, const Encoder *encoder)
{
	const Quantizer *quantizer = encoder_quantizer(encoder);
	Size size = quantizer_size(quantizer);
	Blob model = store->meta.old_model;
	Size room = size;
	Change change;
	Meta *meta;

	/* A blob that has to move leaves its pages unused, so leave it room. */
	if (size > (Size) model.pages * PAGE_CAPACITY)
		room += size / 8;
	store_lock(store->index, LOCK_WRITERS, ExclusiveLock);
	store_refresh(store);
	blob_write(store, &model, 0, memcpy(palloc0(room), quantizer, size), room,
			   store->meta.generation + 1);
	model.size = size;

	change = change_begin(store);
	meta = change_meta(&change);
	meta->old_model = meta->model;
	meta->model = model;
	meta->generation++;
	meta->trained = true;
	meta->accurate = encoder_is_accurate(encoder);
	meta->trained_rows = meta->rows;
	meta->upkeep.unrecoded = store_groups(store);
	change_commit(&change);
	store_unlock(store->index, LOCK_WRITERS, ExclusiveLock);
}

static void
note_training(Store *store, const Meta *before)
{
	Change change = change_begin(store);
	Upkeep *upkeep = &change_meta(&change)->upkeep;

	upkeep->added_at_training = before->added_rows;
	upkeep->misfits = 0;
	change.meta->outliers.generation = 0;
	change_commit(&change);
}

/*
 * Returns the encoder of a new generation, which is then due for recoding, or
 * NULL if the old one stays.  Hold LOCK_MAINTAINER, with no recoding due.
 */
Encoder *
retrain(Store *store, const Retraining *with)
{
	const Meta before = store->meta;
	TrainingPlan plan =
		training_plan(&before.shape, Max(before.rows, MIN_TRAINING_ROWS),
					  with->queries.count, with->memory);
	Team team = team_measuring(1);
	Comparison comparison = {&team};
	Encoder *encoder = NULL;

	training_measure(&team, &plan);
	team = pausing_team(team.peak, with->pause);
	comparison.sample = node_sample_draw(&team, store, plan.rows);
	if (comparison.sample.population > 0)
	{
		VectorSource rows = node_sample_vectors(&comparison.sample);

		encoder = training_run(&team, store->index, &plan, &rows,
							   comparison.sample.population, &with->queries,
							   &comparison.vectors);
		if (before.trained && !is_better(&comparison, encoder, with))
			encoder = NULL;
	}
	if (encoder != NULL)
		install(store, encoder);
	note_training(store, &before);
	return encoder;
}
