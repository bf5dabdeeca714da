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
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "utils/memutils.h"
#include "utils/timestamp.h"

#include "backend/local_team.h"
#include "graph/stitch.h"
#include "learn/recode.h"
#include "learn/retrain.h"
#include "learn/stitching.h"
#include "learn/survey.h"
#include "learn/training.h"
#include "maintain/audit.h"
#include "maintain/drawn_queries.h"
#include "maintain/pass.h"
#include "search/effort.h"
#include "storage/change.h"
#include "update/linker.h"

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
	QuerySets *sets;
	StringInfoData done;   /* the steps so far, for the log */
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
	if (began < pass->link_at || RecoveryInProgress())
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
end_step(Pass *pass, Step step, const char *outcome)
{
	const Maintainer *maintainer = pass->maintainer;

	ereport(DEBUG1, errhidecontext(true),
			errmsg_internal("maintaining index \"%s\": %s: %s",
							RelationGetRelationName(pass->store->index),
							step_name(step), outcome));
	appendStringInfo(&pass->done, "%s%s: %s", pass->done.len > 0 ? "; " : "",
					 step_name(step), outcome);
	if (maintainer->report != NULL)
		maintainer->report(maintainer->arg, step, outcome);
	MemoryContextReset(pass->scratch);
	store_refresh(pass->store);
}

static void
link_rows(Pass *pass)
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
recode(Pass *pass, Encoder *encoder)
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
train(Pass *pass)
{
	const QuerySets *sets = pass->sets;
	Size budget = (Size) maintenance_work_mem * 1024;

	/* The held-out queries are copies, on top of the queries' share. */
	Size taken = budget / QUERIES_SHARE + (Size) sets->held_out.count *
											  sets->training.width *
											  sizeof(float);
	Retraining with = {sets->training,
					   sets->held_out.placed,
					   sets->held_out.count,
					   policy_many_misfits(&pass->store->meta),
					   budget - Min(taken, budget),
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
survey(Pass *pass, bool alone)
{
	Team team = pausing_team(0, pause_reshaping);
	Codes codes = codes_open(pass->store, true);
	int outliers = survey_rows(&team, pass->store, &codes);

	if (alone)
		end_step(pass, STEP_SURVEY, psprintf("%d outliers", outliers));
}

static void
stitch(Pass *pass)
{
	Store *store = pass->store;
	VectorSource queries = pass->sets->training;
	Size memory = (Size) maintenance_work_mem * 1024 / 2;
	Team team = team_measuring(1);

	queries.count = Min(queries.count, Max(store->meta.rows / ROWS_PER_QUERY,
										   AUDITED_QUERIES));
	stitching_measure(&team, store->meta.rows, queries.count, memory);
	team = pausing_team(team.peak, pause_reshaping);
	stitching_run(&team, store, NULL, &queries, memory);
	end_step(pass, STEP_STITCH, psprintf("%u queries", queries.count));
}

/* Returns why a repair is due. */
static RepairCause
audit(Pass *pass, Step step, const Changes *changes)
{
	AuditResult result =
		audit_run(pass->store, pass->sets, changes, pause_reshaping);

	if (result.queries > 0)
		end_step(pass, step,
				 psprintf("a list of %d; %u queries get a recall of %.3f",
						  effort_choose(pass->store, NULL), result.queries,
						  result.recall));
	return result.repair;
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
note_finish(Store *store, uint64 added_rows, int steps)
{
	Change change = change_begin(store);
	Meta *meta = change_meta(&change);

	meta->upkeep.finished_at = GetCurrentTimestamp();
	if (meta->added_rows != added_rows || !(due_for_rows(store) & steps))
		meta->upkeep.unfinished = 0;
	change_commit(&change);
	XLogFlush(XactLastRecEnd);
}

/* The steps that change codes and edges, and an audit of the result. */
static void
reshape(Pass *pass, int steps, RepairCause cause)
{
	Store *store = pass->store;
	const Shape shape = store->meta.shape;
	bool has_queries = pass->sets->training.count > 0;
	uint64 added_rows = store->meta.added_rows;
	Changes changes = {.new_codes = steps & STEP_RECODE, .cause = cause};

	note_start(store);
	if (steps & STEP_LEARN)
		end_step(pass, STEP_LEARN,
				 psprintf("%u queries", pass->sets->training.count));
	if ((steps & STEP_LEARN) &&
		policy_repair_trains(&store->meta, cause,
							 training_uses_queries(&shape)))
		steps |= STEP_TRAIN;
	changes.reshaped = steps & (STEP_LEARN | STEP_TRAIN);

	/* First, so that a crash in the rest leaves queries to finish it with. */
	if (changes.reshaped && pass->sets->trains_on_live &&
		store_kept_queries(store) == 0)
	{
		Team team = pausing_team(0, pause_reshaping);

		drawn_queries_store(&team, store, pass->sets);
	}
	if (steps & STEP_RECODE)
		recode(pass, NULL);
	if (steps & STEP_TRAIN)
		changes.new_codes |= train(pass);
	if (due_for_rows(store) & STEP_SURVEY)
		survey(pass, !(steps & (STEP_TRAIN | STEP_RECODE)));
	if (changes.reshaped && has_queries && shape.query_edges)
		stitch(pass);
	if (changes.reshaped || changes.new_codes || (steps & STEP_CALIBRATE))
		(void) audit(pass, STEP_CALIBRATE, &changes);
	note_finish(store, added_rows, steps);

	if (changes.reshaped)
		ereport(LOG, errhidecontext(true), errhidestmt(true),
				errmsg("maintained index \"%s\": %s",
					   RelationGetRelationName(store->index),
					   pass->done.data));
}

static int
steps_to_take(const Pass *pass)
{
	int steps = pass->maintainer->asked ? due_steps(pass->store)
										: due_now(pass->store);

	if (pass->maintainer->asked && due_audit_has_news(pass->store))
		steps |= STEP_AUDIT;

	/* An audit is of the graph, so that should have every row. */
	if (pass->store->meta.backlog_count > 0 && !RecoveryInProgress() &&
		(pass->maintainer->asked || (steps & STEP_AUDIT)))
		steps |= STEP_LINK;
	return steps;
}

static void
prepare_queries(Pass *pass, MemoryContext lasting, bool to_train)
{
	MemoryContextSwitchTo(lasting);
	pass->sets = query_sets_prepare(
		pass->store, (Size) maintenance_work_mem * 1024 / QUERIES_SHARE,
		to_train);
	MemoryContextSwitchTo(pass->scratch);
}

/* Everything but linking.  Hold LOCK_MAINTAINER. */
static bool
audit_and_reshape(Pass *pass, MemoryContext lasting)
{
	Store *store = pass->store;
	RepairCause cause = REPAIR_NONE;
	double began = cpu_time();
	int steps;

	store_refresh(store);
	steps = steps_to_take(pass) & ~STEP_LINK;
	if (steps == 0)
		return false;

	reshaping = pass;
	prepare_queries(pass, lasting, steps & (STEP_TRAIN | STEP_RECODE));

	/* A training ends in an audit, and an interrupted repair needs a new one.
	 */
	if ((steps & (STEP_AUDIT | STEP_LEARN | STEP_CALIBRATE)) &&
		!(steps & STEP_TRAIN))
	{
		cause = audit(pass, STEP_AUDIT,
					  &(Changes) {.is_routine = !pass->maintainer->asked,
								  .cpu_seconds = cpu_time() - began});
		steps &= ~STEP_LEARN;
	}
	if (cause != REPAIR_NONE &&
		(pass->maintainer->asked || !due_is_put_off(&store->meta)))
		steps |= STEP_LEARN;

	/* It may have been put off until now, and must precede any training. */
	if ((steps & STEP_LEARN) && store->meta.upkeep.unrecoded > 0)
		steps |= STEP_RECODE;
	if ((steps & STEP_LEARN) && pass->sets->training.count == 0)
		prepare_queries(pass, lasting, true);
	if (steps & ~STEP_AUDIT)
		reshape(pass, steps, cause);
	due_notice_arrivals(store);
	return true;
}

static bool
run_steps(Pass *pass, MemoryContext lasting)
{
	Relation index = pass->store->index;
	int steps = steps_to_take(pass);
	bool worked = steps & STEP_LINK;

	initStringInfo(&pass->done);
	MemoryContextSwitchTo(pass->scratch);
	if (worked)
		link_rows(pass);
	if (pass->maintainer->asked)
		store_lock(index, LOCK_MAINTAINER, ExclusiveLock);
	else if (!(steps & ~STEP_LINK) ||
			 !store_try_lock(index, LOCK_MAINTAINER, ExclusiveLock))
		return worked;
	worked |= audit_and_reshape(pass, lasting);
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
