/*
 * test_curves.c
 *	  From a measured curve to an effort.
 */
#include "postgres.h"

#include <math.h>

#include "check.h"
#include "search/curves.h"

static const RowCounts measured = {10000, 500};

/* A list of n misses 2 / n of the rows, and at least "floor". */
static QueryKind
make_kind(double floor)
{
	QueryKind kind = {.measured_at = measured, .held_out = 250};

	for (int step = 0; step < EFFORT_STEPS; step++)
		kind.recall[0][step] =
			(float4) (1 - Max(2.0 / effort_at(step), floor));
	return kind;
}

int
main(void)
{
	QueryKind kind = make_kind(0);
	QueryKind capped = make_kind(0.1);
	uint32 size = kind_list_size(&kind, measured, 0.95);
	Effort effort = kind_effort(&kind, measured, 0.95);
	Effort grown = kind_effort(&kind, (RowCounts) {40000, 30500}, 0.95);

	check(size > 40 && size <= 45, "it aims a little above the target");
	check(fabs(curve_recall(&kind, 40) - 0.95) < 1e-6, "and reads back");
	check(kind_list_size(&capped, measured, 0.95) ==
			  effort_at(EFFORT_STEPS - 1),
		  "a target out of reach gets the largest effort");
	check(effort.caution == 0 && effort.deep_sizes[0] == 0,
		  "a fresh curve needs no caution, and invents no depth");
	check(grown.list_size > 1.6 * size && grown.caution == grown.full_caution,
		  "four times the rows get a longer list, and full caution");
	check(kind_effort(NULL, measured, 0.99).caution >
			  kind_effort(NULL, measured, 0.95).caution,
		  "a query of no kind gets caution by the target");

	check(rows_changed(measured, measured) == 0 &&
			  rows_changed(measured, (RowCounts) {10000, 1500}) == 0.1 &&
			  rows_changed(measured, (RowCounts) {5000, 500}) == 1,
		  "replaced and removed rows count as changes");
	return check_done();
}
