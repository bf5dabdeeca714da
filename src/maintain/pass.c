/*
 * pass.c
 *	  Doing the maintenance that is due.
 *
 * A pass runs beside queries, inserts and VACUUM, reads only the index, and
 * changes it a few pages at a time.  Each step is noted as done in the
 * metapage only once it is.
 */
#include "postgres.h"

#include "access/xlog.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "backend/local_team.h"
#include "graph/stitch.h"
#include "maintain/live_queries.h"
#include "maintain/pass.h"
#include "learn/recode.h"
#include "learn/retrain.h"
#include "learn/calibrate.h"
#include "search/effort.h"
#include "storage/change.h"
#include "learn/survey.h"
#include "learn/training.h"
#include "maintain/lesson.h"
#include "update/linker.h"
#include "learn/stitching.h"

/* Rows linked between two pauses. */
#define LINK_BATCH 32

/* During the other steps, the least time between two looks at the backlog. */
#define LINK_INTERVAL_USECS 50000

/* The queries may take one part in this many of maintenance_work_mem. */
#define QUERIES_SHARE 4

typedef struct Pass
{
	Store *store;
	const Maintainer *maintainer;
	Lesson *lesson;
	MemoryContext scratch; /* current during a step, and reset after it */
	TimestampTz link_at;   /* when to look at the backlog next */
} Pass;

/* For pause_reshaping(), which a team calls with no argument. */
static Pass *reshaping;

static void
pause_pass(const Pass *pass)
{
	CHECK_FOR_INTERRUPTS();
	if (pass->maintainer->pause != NULL)
		pass->maintainer->pause();
}

/* Stops after one backlog's worth, since writers may keep it from emptying. */
static int
link_backlog(const Pass *pass, Store *store)
{
	int total = 0;

	for (int linked = LINK_BATCH; linked == LINK_BATCH && total < MAX_BACKLOG;
		 total += linked)
	{
		/* This is the writers' work, and they would only wait for a delay. */
		VacuumCostBalance = 0;
		pause_pass(pass);
		linked = linker_link_backlog(store, LINK_BATCH);
	}
	return total;
}

/*
 * The other steps can take minutes, in which the backlog would fill and slow
 * the writers down.  So linking goes on, in at most half of the time.
 */
static void
pause_reshaping(void)
{
	Pass *pass = reshaping;
	TimestampTz began = GetCurrentTimestamp();
	MemoryContext context;
	MemoryContext caller;
	Store *store;

	/* A user who waits for this pass would have done it with no delay. */
	if (VacuumCostBalance > 0 &&
		store_lock_is_wanted(pass->store->index, LOCK_MAINTAINER))
		VacuumCostBalance = 0;
	pause_pass(pass);
	if (began < pass->link_at)
		return;
	context = AllocSetContextCreate(CurrentMemoryContext, "ooddiskann backlog",
									ALLOCSET_DEFAULT_SIZES);
	caller = MemoryContextSwitchTo(context);

	/* The step's own store must not change under it. */
	store = store_open(pass->store->index);
	if (due_for_rows(store) & STEP_LINK)
		(void) link_backlog(pass, store);
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	pass->link_at = GetCurrentTimestamp();
	pass->link_at += Max(pass->link_at - began, LINK_INTERVAL_USECS);
}

static void
add_context(void *index)
{
	errcontext("while maintaining index \"%s\"",
			   RelationGetRelationName((Relation) index));
}

static void
end_step(const Pass *pass, Step step, const char *outcome)
{
	const Maintainer *maintainer = pass->maintainer;

	ereport(DEBUG1, errhidecontext(true),
			errmsg_internal("maintaining index \"%s\": %s: %s",
							RelationGetRelationName(pass->store->index),
							step_name(step), outcome));
	if (maintainer->report != NULL)
		maintainer->report(maintainer->arg, step, outcome);
	MemoryContextReset(pass->scratch);
	store_refresh(pass->store);
}

static void
link_rows(const Pass *pass)
{
	int total = link_backlog(pass, pass->store);

	/* A user expects the rows that others are linking to be done too. */
	if (pass->maintainer->asked)
	{
		store_lock(pass->store->index, LOCK_WRITERS, ExclusiveLock);
		store_unlock(pass->store->index, LOCK_WRITERS, ExclusiveLock);
	}
	end_step(pass, STEP_LINK, psprintf("%d rows", total));
}

static void
recode(const Pass *pass, Encoder *encoder)
{
	uint32 groups = pass->store->meta.upkeep.unrecoded;

	while (pass->store->meta.upkeep.unrecoded > 0)
	{
		pause_reshaping();
		recode_next_group(pass->store, encoder);
		MemoryContextReset(pass->scratch);
	}
	end_step(pass, STEP_RECODE, psprintf("%u pages of codes", groups));
}

/* Returns whether the codes have changed. */
static bool
train(const Pass *pass)
{
	const Lesson *lesson = pass->lesson;
	const Meta *meta = &pass->store->meta;
	Size budget = (Size) maintenance_work_mem * 1024;
	Retraining with = {
		array_source(lesson->shapers, lesson->nshapers, meta->shape.width),
		lesson->judges,
		lesson->njudges,
		has_drifted(meta),
		budget - budget / QUERIES_SHARE,
		pause_reshaping};

	/* The encoder must outlast the step. */
	MemoryContext context =
		AllocSetContextCreate(MemoryContextGetParent(pass->scratch),
							  "ooddiskann training", ALLOCSET_DEFAULT_SIZES);
	Encoder *encoder;

	MemoryContextSwitchTo(context);
	encoder = retrain(pass->store, &with);
	MemoryContextSwitchTo(pass->scratch);
	end_step(pass, STEP_TRAIN,
			 encoder ? "new codes" : "kept the old codes, which are as good");
	if (encoder != NULL)
		recode(pass, encoder);
	MemoryContextDelete(context);
	return encoder != NULL;
}

/* It is part of every training, and otherwise a step of its own. */
static void
survey(const Pass *pass, bool alone)
{
	Team team = pausing_team(0, pause_reshaping);
	Codes codes = codes_open(pass->store, true);
	int outliers = survey_rows(&team, pass->store, &codes);

	if (alone)
		end_step(pass, STEP_SURVEY, psprintf("%d outliers", outliers));
}

/* Returns whether the graph may have changed. */
static bool
stitch(const Pass *pass)
{
	Store *store = pass->store;
	uint64 added_rows = store->meta.added_rows;
	uint32 count = Min(pass->lesson->nshapers,
					   Max(store->meta.rows / ROWS_PER_QUERY,
						   pass->lesson->live > 0 ? LEAST_LEARNED : 0));
	Change change;

	if (!store->meta.shape.query_edges)
		count = 0;
	if (count > 0)
	{
		VectorSource queries = array_source(pass->lesson->shapers, count,
											store->meta.shape.width);
		Size memory = (Size) maintenance_work_mem * 1024 / 2;
		Team team = team_measuring(1);

		stitching_measure(&team, store->meta.rows, count, memory);
		team = pausing_team(team.peak, pause_reshaping);
		stitching_run(&team, store, NULL, &queries, memory);
	}
	change = change_begin(store);
	change_meta(&change)->upkeep.added_at_stitching = added_rows;
	change_commit(&change);
	end_step(pass, STEP_STITCH, psprintf("%u queries", count));
	return count > 0;
}

static void
calibrate(const Pass *pass)
{
	Store *store = pass->store;
	Lesson *lesson = pass->lesson;
	Codes codes = codes_open(store, true);
	Team team = team_measuring(1);

	calibrate_measure_memory(&team, lesson->njudges);
	team = pausing_team(team.peak, pause_reshaping);
	calibrate_kinds(&team, &codes, lesson->judges, lesson->njudges,
					&lesson->calibration);
	calibration_save(store, &lesson->calibration);
	end_step(pass, STEP_CALIBRATE,
			 psprintf("a list of %d, from %u queries",
					  effort_choose(store, NULL), lesson->njudges));
}

static void
note_start(Store *store)
{
	Change change = change_begin(store);
	Upkeep *upkeep = &change_meta(&change)->upkeep;

	upkeep->started_at = GetCurrentTimestamp();
	upkeep->unfinished++;
	change_commit(&change);
}

/* A pass that leaves its work due counts as failed, or it would never end. */
static void
note_finish(Store *store, const Lesson *lesson, uint64 added_rows, int steps,
			bool recoded)
{
	Change change = change_begin(store);
	Meta *meta = change_meta(&change);
	uint32 unfinished = meta->upkeep.unfinished;

	meta->upkeep.finished_at = GetCurrentTimestamp();
	meta->upkeep.unfinished = 0;
	if (lesson->njudges == 0)
		steps &= ~STEP_CALIBRATE;
	store_adopt(store, meta);
	if (meta->added_rows == added_rows && (due_for_rows(store) & steps))
		meta->upkeep.unfinished = unfinished;
	if (lesson->live > 0)
		meta->upkeep.learned_queries = lesson->live;

	/* Codes trained without the live queries have yet to learn from them. */
	if (recoded && lesson->njudges == 0 && meta->calibrations > 0)
		for (int kind = 0; kind < QUERY_KINDS; kind++)
			change_calibration(&change)->kinds[kind].queries = 0;
	change_commit(&change);

	/* No commit does this for us, and a crash also takes the live queries. */
	XLogFlush(XactLastRecEnd);
}

/* Everything but linking.  Hold LOCK_MAINTAINER. */
static void
reshape(Pass *pass, int steps)
{
	Store *store = pass->store;
	const Lesson *lesson = pass->lesson;
	bool recoded = steps & STEP_RECODE;
	bool changed = recoded;
	uint64 added_rows = store->meta.added_rows;

	reshaping = pass;
	note_start(store);
	if (steps & STEP_LEARN)
	{
		end_step(pass, STEP_LEARN, psprintf("%u queries", lesson->live));
		steps |= STEP_CALIBRATE;
		if (lesson->nshapers > 0)
			steps |= STEP_STITCH;
		if (lesson->nshapers > 0 &&
			training_uses_queries(&store->meta.shape) &&
			!meta_has_bare_codes(&store->meta))
			steps |= STEP_TRAIN;
	}

	if (steps & STEP_RECODE)
		recode(pass, NULL);
	if ((steps & STEP_TRAIN) && train(pass))
		changed = recoded = true;
	if (due_for_rows(store) & STEP_SURVEY)
		survey(pass, !(steps & (STEP_TRAIN | STEP_RECODE)));

	/* Beside a training, a stitch costs little. */
	if ((steps & STEP_TRAIN) && lesson->nshapers > 0)
		steps |= STEP_STITCH;
	if (steps & STEP_STITCH)
		changed |= stitch(pass);
	if (lesson->njudges > 0 && (changed || (steps & STEP_CALIBRATE)))
		calibrate(pass);
	note_finish(store, lesson, added_rows, steps, recoded);
}

static bool
reshape_if_due(Pass *pass, MemoryContext lasting)
{
	Store *store = pass->store;
	bool had_news;
	int steps;

	store_refresh(store);
	steps = due_steps(store) & ~STEP_LINK;
	if (steps == 0 ||
		(!pass->maintainer->asked && due_is_put_off(&store->meta)))
		return false;

	MemoryContextSwitchTo(lasting);
	pass->lesson = lesson_prepare(store, (Size) maintenance_work_mem * 1024 /
											 QUERIES_SHARE);
	MemoryContextSwitchTo(pass->scratch);

	/* The queries may have turned out to be repeats. */
	had_news = steps & STEP_LEARN;
	if (pass->lesson->live == 0)
		steps &= ~STEP_LEARN;
	if (pass->lesson->njudges == 0)
		steps &= ~STEP_CALIBRATE;
	if (steps != 0)
		reshape(pass, steps);
	if (had_news)
		live_queries_settle(store, pass->lesson->arrived);
	return steps != 0;
}

static bool
run_steps(Pass *pass, MemoryContext lasting)
{
	Relation index = pass->store->index;
	bool asked = pass->maintainer->asked;
	int steps = due_steps(pass->store);
	bool worked =
		pass->store->meta.backlog_count > 0 && (asked || (steps & STEP_LINK));

	MemoryContextSwitchTo(pass->scratch);
	if (worked)
		link_rows(pass);
	if (asked)
		store_lock(index, LOCK_MAINTAINER, ExclusiveLock);
	else if (!(steps & ~STEP_LINK) ||
			 !store_try_lock(index, LOCK_MAINTAINER, ExclusiveLock))
		return worked;
	worked |= reshape_if_due(pass, lasting);
	store_unlock(index, LOCK_MAINTAINER, ExclusiveLock);
	return worked;
}

/* Returns whether there was anything to do. */
bool
maintenance_run(Relation index, const Maintainer *maintainer)
{
	ErrorContextCallback naming = {error_context_stack, add_context, index};
	MemoryContext context =
		AllocSetContextCreate(CurrentMemoryContext, "ooddiskann maintenance",
							  ALLOCSET_DEFAULT_SIZES);
	MemoryContext caller = MemoryContextSwitchTo(context);
	Pass pass = {.store = store_open(index),
				 .maintainer = maintainer,
				 .scratch = AllocSetContextCreate(context, "ooddiskann step",
												  ALLOCSET_DEFAULT_SIZES)};
	bool worked;

	error_context_stack = &naming;
	worked = run_steps(&pass, context);
	error_context_stack = naming.previous;
	MemoryContextSwitchTo(caller);
	MemoryContextDelete(context);
	return worked;
}
