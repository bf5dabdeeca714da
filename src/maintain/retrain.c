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
#include "graph/neighbors.h"
#include "maintain/due.h"
#include "maintain/retrain.h"
#include "maintain/training_plan.h"
#include "search/effort.h"
#include "search/scorer.h"
#include "storage/change.h"
#include "team/random.h"

#define SAMPLE_SEED 0x52657472

/* The two generations are compared on this many rows and queries, at most. */
#define CONTEST_ROWS 8192
#define CONTEST_QUERIES 256

/* The new one must shorten the list that a search needs by this share. */
#define MIN_GAIN 0.01

/* Sampled nodes, and room for their vectors. */
typedef struct NodeSample
{
	NodeId *ids;
	float *vectors;
	uint32 count;
} NodeSample;

/* Picks a shuffled sample, with repeats if need be; returns of how many. */
static uint64
pick_nodes(const Store *store, Team *team, const NodeSample *sample)
{
	const Layout *layout = &store->layout;
	PGAlignedBlock copy;
	uint64 seen = 0;

	for (uint32 page = 0; page < store->data_pages; page++)
	{
		team_poll(team);
		if (!store_copy_nodes(store, page, copy.data))
			continue;
		for (uint32 slot = 0; slot < layout->page_nodes; slot++)
		{
			const DiskNode *node = page_node(copy.data, layout, slot);
			uint64 place = random_at(SAMPLE_SEED, seen) % (seen + 1);

			/* Copies of one vector need no more pivots than one does. */
			if (!node_is_linkable(node) && node->role != NODE_PENDING)
				continue;
			if (place < seen && seen < sample->count)
				sample->ids[seen] = sample->ids[place];
			if (place < sample->count)
				sample->ids[place] = page * layout->page_nodes + slot;
			seen++;
		}
	}
	for (uint64 i = seen; seen > 0 && i < sample->count; i++)
		sample->ids[i] = sample->ids[i % seen];
	return seen;
}

/* A node that has been freed since still has a vector. */
static void
read_vectors(const Store *store, Team *team, const NodeSample *sample)
{
	DiskNode *node = store_new_node(store);

	for (Size i = 0; i < sample->count; i++)
	{
		team_poll(team);
		(void) store_read_node(store, sample->ids[i], node);
		frame_widen(&store->frame, &store->layout, node,
					sample->vectors + i * store->meta.shape.width);
	}
}

/* The logarithm of the list that the nearest rows need, on average. */
static double
list_needed(const Codes *codes, const float *query, const NodeId *ids,
			const float *scores, uint32 count)
{
	Scorer scorer = scorer_begin(codes, query);
	float *estimates = palloc(count * sizeof(float));
	float nearest[RECALL_ROWS];
	double sum = 0;
	int found = 0;

	scorer_estimate(&scorer, ids, (int) count, estimates);
	for (int i = 0; i < RECALL_ROWS; i++)
		nearest[i] = INFINITY;
	for (uint32 row = 0; row < count; row++)
		(void) least_scores_add(nearest, RECALL_ROWS, scores[row]);
	for (uint32 row = 0; row < count && found < RECALL_ROWS; row++)
	{
		int rank = RECALL_ROWS;

		if (scores[row] > nearest[RECALL_ROWS - 1])
			continue;
		for (uint32 other = 0; other < count; other++)
			rank += estimates[other] <= estimates[row];
		sum += log(rank);
		found++;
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

/* The sample's codes under a new quantizer, numbered by their places. */
static Codes
encode_sample(const Store *store, Team *team, const Quantizer *quantizer,
			  const NodeSample *sample)
{
	Size code_size = store->layout.code_size;
	Codes codes = {.store = store,
				   .book = codebook_make(&store->frame, &store->meta),
				   .cached = palloc(sample->count * code_size),
				   .cached_limit = sample->count};
	void *space = palloc(code_space(codes.book.dims, codes.book.chunks));

	codes.book.quantizers[codes.book.newest] = quantizer;
	for (Size i = 0; i < sample->count; i++)
	{
		team_poll(team);
		(void) codebook_encode(&codes.book,
							   sample->vectors + i * codes.book.dims, space,
							   codes.cached + i * code_size);
	}
	return codes;
}

/* Two generations' codes for the same rows. */
typedef struct Contest
{
	Team *team;
	const NodeSample *sample;
	Codes old;
	Codes new;
} Contest;

/* How much of list_needed() or error_made() the new codes save. */
static double
mean_gain(const Contest *contest, const float *queries, uint32 count,
		  bool are_rows)
{
	const NodeSample *sample = contest->sample;
	const Codebook *book = &contest->old.book;
	NodeId *places = palloc(sample->count * sizeof(NodeId));
	float *scores = palloc(sample->count * sizeof(float));
	float *direction = palloc(book->dims * sizeof(float));
	MemoryContext context = AllocSetContextCreate(
		CurrentMemoryContext, "ooddiskann contest", ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	uint32 step = (count + CONTEST_QUERIES - 1) / CONTEST_QUERIES;
	double (*loss)(const Codes *, const float *, const NodeId *, const float *,
				   uint32) = are_rows ? error_made : list_needed;
	double gain = 0;

	for (uint32 row = 0; row < sample->count; row++)
		places[row] = row;
	for (Size q = 0; q < count; q += step)
	{
		const float *query = queries + q * book->dims;

		team_poll(contest->team);
		if (are_rows && book->inner_product)
		{
			frame_direction(&contest->old.store->frame, query, direction);
			query = direction;
		}
		for (Size row = 0; row < sample->count; row++)
		{
			const float *vector = sample->vectors + row * book->dims;

			scores[row] =
				book->inner_product
					? -kernels.dot[ELEMENT_FLOAT32](query, vector, book->dims)
					: kernels.l2[ELEMENT_FLOAT32](query, vector, 1,
												  book->dims);
		}
		gain +=
			loss(&contest->old, query, sample->ids, scores, sample->count) -
			loss(&contest->new, query, places, scores, sample->count);
		MemoryContextReset(context);
	}
	MemoryContextSwitchTo(caller);
	return count > 0 ? gain * step / count : 0;
}

/*
 * The judges decide.  But the queries for rows of a new sort may be yet to
 * come, so where there are many of those, or no judges, rows have a say too.
 */
static bool
is_better(const Store *store, Team *team, const Quantizer *quantizer,
		  const NodeSample *sample, const Lesson *lesson)
{
	Contest contest = {team, sample, codes_open(store, true),
					   encode_sample(store, team, quantizer, sample)};
	double gain = mean_gain(&contest, lesson->judges, lesson->njudges, false);

	if (gain <= MIN_GAIN &&
		(lesson->njudges == 0 || has_drifted(&store->meta)))
		gain += mean_gain(&contest, sample->vectors, sample->count, true);
	return gain > MIN_GAIN;
}

/*
 * Makes a quantizer the newest.  Inserts wait meanwhile, so that none is still
 * to write a code of the old one when recoding starts.
 */
static void
install(Store *store, const Quantizer *quantizer)
{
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
	change_commit(&change);
}

/*
 * Returns whether there is a new generation, which is then due for recoding.
 * Hold LOCK_MAINTAINER, with no recoding due.
 */
bool
retrain(Store *store, const Lesson *lesson, Size budget, void (*pause)(void))
{
	const Meta before = store->meta;
	TrainingPlan plan =
		training_plan(&before.shape, Max(before.rows, MIN_TRAINING_ROWS),
					  lesson->nshapers, budget);
	Team team = team_measuring(1);
	const Quantizer *quantizer;
	NodeSample sample;
	TrainingSet set;
	float *queries;
	bool better = false;

	/* APQ's pivots need its encoder, which no later insert or pass has. */
	plan.spec.kind = plan.spec.kind == QUANTIZER_APQ	? QUANTIZER_PQ
					 : plan.spec.kind == QUANTIZER_AOPQ ? QUANTIZER_OPQ
														: plan.spec.kind;
	training_require_blas(store->index);
	training_measure(&team, &plan);
	team = pausing_team(team.peak, pause);
	set = training_alloc(&team, &plan, &queries);
	sample =
		(NodeSample) {palloc(plan.rows * sizeof(NodeId)), set.rows, plan.rows};

	set.table_rows = pick_nodes(store, &team, &sample);
	if (set.table_rows > 0)
	{
		read_vectors(store, &team, &sample);
		if (plan.queries > 0)
			memcpy(queries, lesson->shapers,
				   (Size) plan.queries * plan.spec.dims * sizeof(float));
		quantizer =
			encoder_quantizer(quantizer_train(&team, &plan.spec, &set));

		sample.count = Min(Min(sample.count, set.table_rows), CONTEST_ROWS);
		read_vectors(store, &team, &sample);
		better = !before.trained ||
				 is_better(store, &team, quantizer, &sample, lesson);
		if (better)
			install(store, quantizer);
	}
	note_training(store, &before);
	return better;
}
