/*
 * search_plan.c
 *	  Deciding whether a query gets a top-N node, and what that is to do.
 *
 * Nothing of the planner's is changed here, and no expression is looked at
 * before an index of ours has been seen.
 */
#include "postgres.h"

#include <float.h>

#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"

#include "catalog/settings.h"
#include "planner/cost.h"
#include "planner/repeat.h"
#include "planner/request.h"
#include "planner/search_plan.h"

static bool
has_our_index(const PlannerInfo *root)
{
	for (int i = 1; i < root->simple_rel_array_size; i++)
	{
		const RelOptInfo *rel = root->simple_rel_array[i];
		ListCell *cell;

		foreach (cell, rel != NULL ? rel->indexlist : NIL)
			if (index_is_ours(lfirst(cell)))
				return true;
	}
	return false;
}

/* The finite results of the operator. */
static Range
domain_of(const OpExpr *distance, const IndexOptInfo *index)
{
	int metric;
	Oid left;
	Oid right;

	get_op_opfamily_properties(distance->opno, index->opfamily[0], true,
							   &metric, &left, &right);
	return (Range) {.low = metric_ops(metric)->least,
					.high = metric_ops(metric)->greatest};
}

/* Finds their indexes, and whether any has a filter or a threshold. */
static void
survey_members(PlannerInfo *root, SearchPlan *plan, bool *filter,
			   bool *threshold)
{
	TopNPlan *top = &plan->top;
	ListCell *cell;

	top->domain = (Range) {INFINITY, -INFINITY, false, false};
	foreach (cell, plan->members)
	{
		Member *member = lfirst(cell);
		Distance distance;
		Threshold unused;

		top->secret |= table_has_policies(root, member->rel);
		if (!member_find_index(root, member))
			continue;
		(void) split_distance(root, linitial(member->expressions),
							  member->rel->relids, &distance);
		if (!OidIsValid(top->index))
		{
			top->index = member->index->indexoid;
			plan->dims = index_dimensions(top->index);
		}
		top->function = get_opcode(distance.operation->opno);
		top->domain = range_either(
			top->domain, domain_of(distance.operation, member->index));
		*filter |= member->index->indrestrictinfo != NIL;
		*threshold |=
			find_threshold(root, &distance, member->rel, 1, &unused) != NIL;
	}
}

/* A join that only supplies the query rejects no row. */
static bool
wants_nearest_rows(const PlannerInfo *root, const SearchPlan *plan)
{
	const RelOptInfo *table = plan->score.table;

	return plan->goal.form <= FORM_PEERS && plan->score.kind <= KEY_FUNCTION &&
		   table->joininfo == NIL && !table->has_eclass_joins &&
		   bms_equal(bms_union(table->relids, plan->query_relids),
					 root->all_baserels);
}

static bool
index_scan_suffices(PlannerInfo *root, const SearchPlan *plan)
{
	const Score *score = &plan->score.score;

	return plan->goal.ordered && list_length(plan->goal.keys) == 1 &&
		   plan->score.kind == KEY_DISTANCE && !score->nulls_first &&
		   !query_has_joins(root) && root->rowMarks == NIL;
}

static bool
skips_locked_rows(const PlannerInfo *root)
{
	ListCell *cell;

	foreach (cell, root->rowMarks)
		if (lfirst_node(PlanRowMark, cell)->waitPolicy == LockWaitSkip)
			return true;
	return false;
}

static bool
expects_one_query(PlannerInfo *root, const SearchPlan *plan)
{
	for (int i = -1; (i = bms_next_member(plan->query_relids, i)) >= 0;)
		if (root->simple_rel_array[i] == NULL ||
			root->simple_rel_array[i]->rows > 1)
			return false;
	return true;
}

/* Returns false if neither the graph nor the codes would spare any work. */
static bool
settle_key(PlannerInfo *root, SearchPlan *plan)
{
	ScorePlan *score = &plan->score;

	plan->top.key = score->kind;
	if (expects_one_query(root, plan))
		score_for_rows(root, &plan->goal, score);
	if (score_has_use_for_index(score, plan->top.domain))
		return true;
	plan->top.key = KEY_UNBOUNDED;
	return plan->goal.count != NULL && score_favours_near_rows(score) &&
		   vector_is_toasted(plan->dims);
}

/* Returns false if the node could not run its input as often as it must. */
static bool
settle_rounds(PlannerInfo *root, SearchPlan *plan)
{
	TopNPlan *top = &plan->top;

	top->open = plan->goal.open;
	top->locks = root->rowMarks != NIL;
	top->skips = skips_locked_rows(root);
	top->repeatable = query_is_repeatable(root);
	if (!top->repeatable && (top->open || top->form >= FORM_AGGREGATES))
		return false;

	/* Only a scan can tell which rows seem locked, and only of its table. */
	if ((top->locks && !top->repeatable) ||
		(top->skips && query_has_joins(root)))
	{
		plan->goal.count = NULL;
		top->open = false;
	}
	return true;
}

/* Returns NULL if the query is left to the server, or to an index scan. */
SearchPlan *
search_plan_of_query(PlannerInfo *root)
{
	SearchPlan plan = {0};
	bool filter = false;
	bool threshold = false;

	if (!has_our_index(root) || !goal_of_query(root, &plan.goal) ||
		!score_of_goal(root, &plan.goal, &plan.score) ||
		!ooddiskann_enable_top_n)
		return NULL;
	plan.members = table_members(root, plan.score.table, plan.score.distances);
	survey_members(root, &plan, &filter, &threshold);
	plan.query_relids =
		bms_difference(pull_varnos(root, (Node *) plan.score.distances),
					   plan.score.table->relids);
	plan.top.form = plan.goal.form;
	plan.top.query_varies = !bms_is_empty(plan.query_relids);
	plan.top.plain = !filter && wants_nearest_rows(root, &plan);

	/* Under a Merge Append, no index scan could give a page its late rows. */
	if ((plan.goal.count == NULL && !plan.goal.open && !threshold) ||
		(!filter && index_scan_suffices(root, &plan) &&
		 (list_length(plan.members) == 1 || plan.goal.open)) ||
		!settle_key(root, &plan) || !settle_rounds(root, &plan))
		return NULL;
	plan.wanted = estimate_count(root, plan.goal.count);
	return memcpy(palloc(sizeof(SearchPlan)), &plan, sizeof(SearchPlan));
}
