/*
 * retrain.c
 *	  Training the codes of an index that has grown by inserts.
 *
 * One insert does the work, from the nodes' own vectors.  Other inserts wait
 * only while the codes are rewritten.  For that time, and after a crash in it,
 * the index counts as untrained and searches score nodes by their vectors.
 */
#include "postgres.h"

#include "miscadmin.h"

#include "backend/local_team.h"
#include "maintain/retrain.h"
#include "maintain/training_plan.h"
#include "search/effort.h"
#include "storage/change.h"
#include "team/random.h"
#include "update/restitch.h"

#define SAMPLE_SEED 0x52657472

static void
widen_node(const Store *store, const DiskNode *node, float *vector)
{
	const Shape *shape = &store->meta.shape;

	kernels.widen[shape->element](node_vector(node, &store->layout),
								  node->scale, vector, shape->width);
}

/* Fills the set with a shuffled sample; false if there are too few rows. */
static bool
sample_nodes(const Store *store, TrainingSet *set)
{
	Size width = store->meta.shape.width;
	PGAlignedBlock copy;
	uint64 seen = 0;

	for (uint32 page = 0; page < store->data_pages; page++)
	{
		if (!store_copy_nodes(store, page, copy.data))
			continue;
		for (uint32 slot = 0; slot < store->layout.page_nodes; slot++)
		{
			const DiskNode *node = page_node(copy.data, &store->layout, slot);
			uint64 place = random_at(SAMPLE_SEED, seen) % (seen + 1);

			if (!ItemPointerIsValid(&node->row))
				continue;
			if (place < seen && seen < set->nrows)
				memcpy(set->rows + seen * width, set->rows + place * width,
					   width * sizeof(float));
			if (place < set->nrows)
				widen_node(store, node, set->rows + place * width);
			seen++;
		}
	}
	set->table_rows = seen;
	if (seen == 0)
		return false;

	/* VACUUM may have taken rows since they were counted. */
	for (; seen < set->nrows; seen++)
		memcpy(set->rows + seen * width,
			   set->rows + seen % set->table_rows * width,
			   width * sizeof(float));
	return true;
}

static void
read_queries(const Store *store, float *queries, uint32 count)
{
	const Meta *meta = &store->meta;
	Size width = meta->shape.width;

	store_read_blob(store, &meta->sample,
					meta->held_out * width * sizeof(float),
					count * width * sizeof(float), queries);
	for (uint32 i = 0; i < count; i++)
		(void) frame_place_query(&store->frame, queries + i * width,
								 queries + i * width);
}

static void
encode_group(Store *store, Team *team, Encoder *encoder, uint32 group)
{
	const Layout *layout = &store->layout;
	Size width = store->meta.shape.width;
	uint32 first = group * layout->group_pages;
	uint32 end = Min(first + layout->group_pages, store->data_pages);
	float *vectors = palloc(layout->page_nodes * width * sizeof(float));
	PGAlignedBlock codes = {0};
	PGAlignedBlock copy;
	Change change;
	Page page;

	for (uint32 data_page = first; data_page < end; data_page++)
	{
		if (!store_copy_nodes(store, data_page, copy.data))
			continue;
		for (uint32 slot = 0; slot < layout->page_nodes; slot++)
			widen_node(store, page_node(copy.data, layout, slot),
					   vectors + slot * width);
		encoder_run(
			encoder, team, vectors, layout->page_nodes,
			page_code(codes.data, layout, data_page * layout->page_nodes));
	}
	pfree(vectors);

	change = change_begin(store);
	page = change_page(&change, layout_code_block(layout, group), PAGE_CODES);
	memcpy(PageGetContents(page), PageGetContents(codes.data), PAGE_CAPACITY);
	page_trailer(page)->stamp = store->meta.generation;
	change_commit(&change);
}

static void
install(Store *store, Team *team, Encoder *encoder, uint64 rows)
{
	const Quantizer *quantizer = encoder_quantizer(encoder);
	Change change;
	Blob model;

	store_lock(store->index, LOCK_WRITERS, ExclusiveLock);
	change = change_begin(store);
	change_meta(&change)->trained = false;
	change.meta->generation++;
	change.meta->next_training = change.meta->rows + MIN_TRAINING_ROWS / 8;
	change_commit(&change);

	model = store->meta.model;
	blob_write(store, &model, 0, quantizer, quantizer_size(quantizer),
			   store->meta.generation);
	for (uint32 group = 0;
		 group * store->layout.group_pages < store->data_pages; group++)
		encode_group(store, team, encoder, group);

	change = change_begin(store);
	change_meta(&change)->trained = true;
	change.meta->model = model;
	change.meta->trained_rows = rows;
	change.meta->next_training =
		training_next_at(Max(rows, change.meta->rows));
	change_commit(&change);
	store_unlock(store->index, LOCK_WRITERS, ExclusiveLock);
}

static void
train(Store *store)
{
	const Meta *meta = &store->meta;
	TrainingPlan plan = training_plan(
		&meta->shape, meta->rows, store_kept_queries(store) - meta->held_out,
		(Size) maintenance_work_mem * 1024);
	Team team = team_measuring(1);
	TrainingSet set;
	float *queries;
	Codes codes;

	effort_measure_memory(&team, meta->shape.width, meta->held_out);
	training_measure(&team, &plan);
	team = local_team(team.peak);

	training_require_blas(store->index);
	set = training_alloc(&team, &plan, &queries);
	if (!sample_nodes(store, &set))
		return;
	read_queries(store, queries, plan.queries);
	install(store, &team, quantizer_train(&team, &plan.spec, &set),
			set.table_rows);

	restitch_all(store);
	team.used = 0;
	codes = codes_open(store, false);
	effort_calibrate_held_out(&team, store, &codes);
}

static bool
is_due(const Meta *meta)
{
	return meta->next_training > 0 && meta->rows >= meta->next_training &&
		   meta->rows >= MIN_TRAINING_ROWS;
}

/* Called after an insert, with no lock of ours held. */
void
retrain_if_due(Store *store)
{
	Change change;

	if (!is_due(&store->meta) ||
		!store_try_lock(store->index, LOCK_TRAINER, ExclusiveLock))
		return;

	/* Put off the next try, or a statement timeout would fail every insert. */
	change = change_begin(store);
	if (is_due(change_meta(&change)))
	{
		change.meta->next_training = change.meta->rows + change.meta->rows / 8;
		change_commit(&change);
		train(store);
	}
	else
		change_abandon(&change);
	store_unlock(store->index, LOCK_TRAINER, ExclusiveLock);
}
