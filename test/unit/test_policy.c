/*
 * test_policy.c
 *	  When an index is audited, trained and repaired.
 */
#include "postgres.h"

#include "check.h"
#include "maintain/policy.h"
#include "team/random.h"

static void
check_rows(void)
{
	RowCounts never = {0};
	RowCounts lately = {1900, 900};
	Meta meta = {.rows = 1023, .generation = 1};

	check(policy_steps_for_rows(&meta, never) == 0, "a small index rests");
	meta.rows = 2000;
	check(policy_steps_for_rows(&meta, lately) == STEP_TRAIN,
		  "a larger trains");
	meta.trained = true;
	check(policy_steps_for_rows(&meta, lately) == STEP_SURVEY, "and surveys");

	meta.outliers.generation = 1;
	meta.added_rows = 1000;
	check(policy_steps_for_rows(&meta, never) == STEP_TRAIN &&
			  policy_steps_for_rows(&meta, lately) == 0,
		  "doubled rows train it again only if no audit has followed them");
	meta.upkeep.added_at_training = 800;
	meta.upkeep.misfits = 200;
	check(policy_steps_for_rows(&meta, never) == STEP_TRAIN &&
			  policy_steps_for_rows(&meta, lately) == 0,
		  "likewise rows that do not fit the codes");
	meta.features = FEATURE_BARE_CODES;
	check(policy_steps_for_rows(&meta, never) == 0, "unless those are bare");
	check(policy_is_put_off(&(Upkeep) {.unfinished = 3}, 15) &&
			  !policy_is_put_off(&(Upkeep) {.unfinished = 3}, 17) &&
			  !policy_is_put_off(&(Upkeep) {.unfinished = 3}, -1),
		  "failures double the wait, which a clock set back ends");
}

/* The share of a core that audits take when there is news every second. */
static double
audit_share(News news, double cpu_seconds)
{
	int seconds = 1000000;
	double spent = 0;

	for (int second = 0; second < seconds; second++, news.debt_seconds--)
		if (policy_wants_audit(&news) && policy_allows_audit(&news))
		{
			spent += cpu_seconds;
			news.debt_seconds =
				policy_audit_debt(news.debt_seconds, cpu_seconds);
		}
	return spent / seconds;
}

static void
check_audits(void)
{
	News steady = {.has_queries = true, .queries = 300, .kept_growth = 1};
	News changing = steady;

	changing.other_traffic = true;
	check(audit_share(steady, 30) > 0.019 && audit_share(steady, 30) < 0.0201,
		  "audits get a fiftieth of a core");
	check(audit_share(changing, 0.5) < 0.0201, "even urgent ones");
	check(audit_share((News) {.has_queries = true, .queries = 249}, 1) == 0 &&
			  audit_share((News) {.rows = 1}, 1) == 0,
		  "and nothing without news, or without queries");

	steady.debt_seconds = changing.debt_seconds = 10;
	check(policy_allows_audit(&changing) && !policy_allows_audit(&steady),
		  "other traffic need not wait");
	changing.debt_seconds = 1000;
	check(!policy_allows_audit(&changing), "but for a long debt");
	changing.cpu_seconds = 10;
	check(policy_allows_audit(&changing), "which is longer in a large index");
	check(policy_audit_stands(&steady) && !policy_audit_stands(&changing) &&
			  !policy_audit_stands(&(News) {.outliers = true}) &&
			  !policy_audit_stands(&(News) {.rows = 0.1}),
		  "it outdates an audit, as do outliers and many new rows");
}

/* Easy and hard traffic in turn, each measured with a fifth of noise. */
static int
repairs_on_same_rows(void)
{
	QueryKind kind = {.nodes = 100};
	int repairs = 0;

	for (int audit = 0; audit < 10000; audit++)
	{
		float noise = 0.8F + 0.4F * (float) (random_at(1, audit) % 100) / 100;
		KindFindings found = {audit % 2 ? 400 : 1700,
							  noise * (audit / 7 % 2 ? 90.0F : 30.0F)};
		RepairCause cause = policy_repair(&kind, &found);

		if (cause != REPAIR_NONE)
			policy_note_repair(&kind, &found, cause);
		repairs += cause != REPAIR_NONE;
	}
	return repairs;
}

static void
check_repairs(void)
{
	QueryKind kind = {.nodes = 50, .learned = 1000};

	check(policy_repair(&kind, &(KindFindings) {1300, 60}) == REPAIR_NONE,
		  "noise causes no repair");
	check(policy_repair(&kind, &(KindFindings) {1400, 50}) == REPAIR_QUERIES,
		  "more queries do");
	check(policy_repair(&kind, &(KindFindings) {0, 80}) == REPAIR_COST &&
			  policy_repair(&kind, &(KindFindings) {0, 60, 0.2}) ==
				  REPAIR_ROWS,
		  "and a rise in cost that is large, or that new rows explain");
	check(policy_repair(&kind, &(KindFindings) {0, 50, 0.9}) == REPAIR_NONE,
		  "new rows alone do not");
	check(repairs_on_same_rows() <= 3, "alternating traffic comes to rest");
}

static void
check_training_in_repairs(void)
{
	Meta meta = {.rows = 2000, .added_rows = 500};
	QueryKind kind = {.nodes = 50, .learned = 1000};

	policy_note_repair(&kind, &(KindFindings) {1350, 60, 0.2}, REPAIR_ROWS);
	check(policy_repair(&kind, &(KindFindings) {1400, 60}) == REPAIR_QUERIES,
		  "stitching new rows does not put off learning new queries");
	check(policy_repair_trains(&meta, REPAIR_ROWS, true),
		  "without stitching, a repair can only train");
	meta.shape.query_edges = true;
	check(!policy_repair_trains(&meta, REPAIR_ROWS, true),
		  "new rows that the codes fit are only stitched");
	check(policy_repair_trains(&meta, REPAIR_COST, false),
		  "a large rise in cost trains any codes");
	check(policy_repair_trains(&meta, REPAIR_QUERIES, true) &&
			  !policy_repair_trains(&meta, REPAIR_QUERIES, false),
		  "and new queries train those that use them");
	meta.upkeep.misfits = 200;
	check(policy_repair_trains(&meta, REPAIR_ROWS, true),
		  "rows that the codes do not fit are trained on");
	meta = (Meta) {.shape = meta.shape, .rows = 2000, .added_rows = 1000};
	check(policy_repair_trains(&meta, REPAIR_ROWS, true),
		  "and so is a table that has doubled by small steps");
}

int
main(void)
{
	check_rows();
	check_audits();
	check_repairs();
	check_training_in_repairs();
	return check_done();
}
