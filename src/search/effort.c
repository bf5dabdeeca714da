/*
 * effort.c
 *	  Choosing a search's list size, and measuring what each size buys.
 */
#include "postgres.h"

#include <math.h>

#include "utils/memutils.h"

#include "catalog/options.h"
#include "catalog/settings.h"
#include "search/effort.h"
#include "search/search.h"
#include "storage/change.h"

/* The effort for a recall grows no faster than this power of the rows. */
#define GROWTH_EXPONENT 0.4

/* The scores of a query's nearest vertices, in order. */
typedef struct Nearest
{
	float scores[RECALL_ROWS];
} Nearest;

typedef struct Trial
{
	const Codes *codes;
	uint32 count;
	float *queries;
	Nearest *nearest;			  /* for each member, then for each query */
	uint8 (*found)[EFFORT_STEPS]; /* for each query */
} Trial;

/* From 10 to about 8,600, in steps of a fifth. */
int
effort_at(int step)
{
	return (int) rint(RECALL_ROWS * exp2(step / 4.0));
}

/*
 * Aims half a standard error high, since falling short is the worse mistake.
 * A target that the curve never reaches gets the largest effort.
 */
static double
effort_for_recall(const Calibration *calibration, double target)
{
	const float4 *recall = calibration->recall;
	int step = 0;

	target += 0.25 * sqrt(target * (1 - target) / calibration->queries);
	target = Min(target, 1);
	while (step < EFFORT_STEPS - 1 && !(recall[step] >= target))
		step++;
	if (step == 0 || !(recall[step] >= target && recall[step - 1] < target))
		return effort_at(step);
	return effort_at(step - 1) + (effort_at(step) - effort_at(step - 1)) *
									 (target - recall[step - 1]) /
									 (recall[step] - recall[step - 1]);
}

/* The list size for the first rows of a scan.  "source" may be NULL. */
int
effort_choose(const Store *store, EffortSource *source)
{
	const Calibration *calibration = &store->meta.calibration;
	EffortSource from = EFFORT_SETTING;
	double effort = ooddiskann_search_list_size;

	if (effort == 0)
	{
		from = EFFORT_OPTION;
		effort = option_search_list_size(store->index);
	}
	if (effort == 0 && calibration->queries > 0)
	{
		double growth = (double) store->meta.rows / Max(calibration->rows, 1);

		from = EFFORT_CALIBRATION;
		effort = effort_for_recall(calibration, ooddiskann_target_recall) *
				 pow(Max(growth, 1), GROWTH_EXPONENT);
	}
	if (effort == 0)
	{
		from = EFFORT_DEFAULT;
		effort = DEFAULT_EFFORT;
	}
	if (source != NULL)
		*source = from;
	return effort < MAX_LIST_SIZE ? (int) ceil(effort) : MAX_LIST_SIZE;
}

static Trial
allocate(Team *team, int width, uint32 count)
{
	Trial trial = {.count = count};

	trial.queries = team_alloc(team, count, width * sizeof(float));
	trial.nearest =
		team_alloc(team, (Size) team->size * count, sizeof(Nearest));
	trial.found = team_alloc(team, count, sizeof(*trial.found));
	return trial;
}

/* Allocates on a measuring team as effort_calibrate() would. */
void
effort_measure_memory(Team *team, int width, uint32 count)
{
	Size mark = team->used;

	(void) allocate(team, width, count);
	team->used = mark;
}

static inline void
note_score(Nearest *nearest, float score)
{
	int place = RECALL_ROWS - 1;

	if (!(score < nearest->scores[place]))
		return;
	for (; place > 0 && nearest->scores[place - 1] > score; place--)
		nearest->scores[place] = nearest->scores[place - 1];
	nearest->scores[place] = score;
}

static void
score_page(const Trial *trial, uint32 data_page, Nearest *nearest)
{
	const Store *store = trial->codes->store;
	const Layout *layout = &store->layout;
	const DiskNode *vertices[PAGE_CAPACITY / sizeof(DiskNode)];
	PGAlignedBlock copy;
	int count = 0;

	if (!store_copy_nodes(store, data_page, copy.data))
		return;
	for (uint32 slot = 0; slot < layout->page_nodes; slot++)
	{
		vertices[count] = page_node(copy.data, layout, slot);
		count += node_is_linkable(vertices[count]);
	}
	for (uint32 query = 0; query < trial->count; query++)
	{
		const float *placed =
			trial->queries + (Size) query * store->meta.shape.width;

		for (int i = 0; i < count; i++)
			note_score(&nearest[query], frame_score(&store->frame, layout,
													placed, vertices[i]));
	}
}

/* Counts by score, not by identity, so that any of tied vertices will do. */
static void
run_query(const Team *team, const Trial *trial, uint32 query)
{
	int width = trial->codes->store->meta.shape.width;
	Search *search =
		search_begin(trial->codes, trial->queries + (Size) query * width);
	Nearest *nearest = &trial->nearest[query];
	int found = 0;

	for (int member = 1; member < team->size; member++)
		for (int i = 0; i < RECALL_ROWS; i++)
			note_score(nearest,
					   nearest[(Size) member * trial->count].scores[i]);

	/* An index with fewer vertices cannot miss the rest. */
	for (int i = 0; i < RECALL_ROWS; i++)
		found += isinf(nearest->scores[i]) != 0;

	for (int step = 0; step < EFFORT_STEPS; step++)
	{
		while (found < RECALL_ROWS && search_next(search, effort_at(step)))
			found += search->score <= nearest->scores[RECALL_ROWS - 1];
		trial->found[query][step] = found;
	}
}

/*
 * Called by every member, with the same projected queries.  Finds their
 * nearest vertices in one pass over the index, then searches for each.
 */
Calibration
effort_calibrate(Team *team, const Codes *codes, const float *projected,
				 uint32 count)
{
	const Store *store = codes->store;
	Size width = store->meta.shape.width;
	Size mark = team->used;
	Trial trial = allocate(team, (int) width, count);
	Nearest *own = trial.nearest + (Size) team->rank * count;
	Calibration result = {.rows = store->meta.rows, .queries = count};
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "ooddiskann calibration",
							  ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);

	trial.codes = codes;
	for (Size i = 0; i < (Size) count * RECALL_ROWS; i++)
		own[i / RECALL_ROWS].scores[i % RECALL_ROWS] = INFINITY;
	team_foreach (team, range, count, 1)
		(void) frame_place_query(&store->frame,
								 projected + range.begin * width,
								 trial.queries + range.begin * width);

	team_foreach (team, range, store->data_pages, 16)
	{
		for (uint32 page = range.begin; page < range.end; page++)
			score_page(&trial, page, own);
		team_advance(team, range.end, store->data_pages);
	}
	team_foreach (team, range, count, 1)
	{
		run_query(team, &trial, range.begin);
		MemoryContextReset(context);
	}

	for (int step = 0; step < EFFORT_STEPS; step++)
	{
		uint64 found = 0;

		for (uint32 query = 0; query < count; query++)
			found += trial.found[query][step];
		result.recall[step] = (float4) ((double) found / RECALL_ROWS / count);
	}
	team_barrier(team);
	team->used = mark;
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return result;
}

/* Called by every member, to calibrate on the sample's held-out queries. */
void
effort_calibrate_held_out(Team *team, Store *store, const Codes *codes)
{
	Size size =
		(Size) store->meta.held_out * store->meta.shape.width * sizeof(float);
	Calibration calibration;
	float *queries;

	if (store->meta.held_out == 0 || !store->meta.trained)
		return;
	queries = palloc(size);
	store_read_blob(store, &store->meta.sample, 0, size, queries);
	calibration = effort_calibrate(team, codes, queries, store->meta.held_out);
	if (team->rank == 0)
		effort_save(store, &calibration);
	pfree(queries);
}

void
effort_save(Store *store, const Calibration *calibration)
{
	Change change = change_begin(store);

	change_meta(&change)->calibration = *calibration;
	change_commit(&change);
}
