/*
 * bitmap.c
 *	  Finding the other indexes' best list of the rows that may pass a filter.
 *
 * The planner makes these paths, under its own rules for row security and
 * leaky operators.  They need only select a superset: the scan tests the whole
 * filter on each row that it fetches.
 */
#include "postgres.h"

#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/clauses.h"
#include "optimizer/cost.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "optimizer/restrictinfo.h"
#include "utils/lsyscache.h"

#include "planner/bitmap.h"
#include "planner/repeat.h"

static Path *
tree_of(Path *path)
{
	const IndexPath *scan = (IndexPath *) path;

	if (path->param_info != NULL)
		return NULL;
	if (IsA(path, BitmapHeapPath))
		return ((BitmapHeapPath *) path)->bitmapqual;
	if (IsA(path, IndexPath) && scan->indexinfo->amhasgetbitmap &&
		scan->indexorderbys == NIL &&
		(scan->indexclauses != NIL || scan->indexinfo->indpred != NIL))
		return path;
	return NULL;
}

static FilterBitmap
most_selective(List *paths)
{
	FilterBitmap best = {.share = 1};
	ListCell *cell;

	foreach (cell, paths)
	{
		Path *tree = tree_of(lfirst(cell));
		Selectivity share;
		Cost cost;

		if (tree == NULL)
			continue;
		cost_bitmap_tree_node(tree, &cost, &share);
		if (best.tree == NULL || share < best.share)
			best = (FilterBitmap) {.tree = tree, .share = share};
	}
	return best;
}

/* Restates "x IN (subquery)" as "x = ANY (ARRAY(subquery))", or gives NULL. */
static Expr *
subplan_as_array(PlannerInfo *root, const SubPlan *hashed, bool alternative)
{
	OpExpr *test = (OpExpr *) hashed->testexpr;
	ScalarArrayOpExpr *result;
	SubPlan *array;
	Node *member;

	if (!hashed->useHashTable || !IsA(test, OpExpr) ||
		!OidIsValid(get_array_type(hashed->firstColType)) ||
		!subplan_is_repeatable(root, hashed))
		return NULL;
	member = lsecond(test->args);
	if (IsA(member, RelabelType))
		member = (Node *) ((RelabelType *) member)->arg;
	if (!IsA(member, Param) ||
		((Param *) member)->paramid != linitial_int(hashed->paramIds))
		return NULL;

	array = makeNode(SubPlan);
	*array = *hashed;
	array->subLinkType = ARRAY_SUBLINK;
	array->testexpr = NULL;
	array->paramIds = NIL;
	array->useHashTable = false;
	member = (Node *) array;

	/* Otherwise setrefs.c drops the plan if the filter does without it. */
	if (alternative)
	{
		member = (Node *) makeNode(AlternativeSubPlan);
		((AlternativeSubPlan *) member)->subplans = list_make1(array);
	}

	result = makeNode(ScalarArrayOpExpr);
	result->opno = test->opno;
	result->opfuncid = get_opcode(test->opno);
	result->useOr = true;
	result->inputcollid = test->inputcollid;
	result->args = list_make2(linitial(test->args), member);
	result->location = -1;
	return (Expr *) result;
}

/*
 * A policy's subquery never becomes a join, and so no index serves it as it
 * is.  Returns an equivalent condition that one may serve, or NULL.
 */
static Expr *
indexable_form(PlannerInfo *root, Expr *clause)
{
	List *terms = NIL;
	bool changed = false;
	ListCell *cell;

	if (IsA(clause, SubPlan))
		return subplan_as_array(root, (SubPlan *) clause, false);
	if (IsA(clause, AlternativeSubPlan))
		return subplan_as_array(
			root, llast(((AlternativeSubPlan *) clause)->subplans), true);
	if (!is_andclause(clause) && !is_orclause(clause))
		return NULL;
	foreach (cell, ((BoolExpr *) clause)->args)
	{
		Expr *term = indexable_form(root, lfirst(cell));

		changed |= term != NULL;
		terms = lappend(terms, term != NULL ? term : lfirst(cell));
	}
	return changed ? makeBoolExpr(((BoolExpr *) clause)->boolop, terms, -1)
				   : NULL;
}

static List *
indexable_subqueries(PlannerInfo *root, RelOptInfo *rel)
{
	List *conditions = NIL;
	ListCell *cell;

	if (root->glob->subplans == NIL)
		return NIL;
	foreach (cell, rel->baserestrictinfo)
	{
		RestrictInfo *condition = lfirst(cell);
		Expr *clause;

		if (condition->pseudoconstant ||
			!restriction_is_securely_promotable(condition, rel))
			continue;
		clause = indexable_form(root, condition->clause);
		if (clause != NULL)
			conditions =
				lappend(conditions, make_simple_restrictinfo(root, clause));
	}
	return conditions;
}

/* Index paths for the filter and "more", with no other scan to beat them. */
static List *
index_paths_alone(PlannerInfo *root, RelOptInfo *rel, List *more)
{
	RelOptInfo saved = *rel;
	List *paths;
	ListCell *cell;

	rel->pathlist = rel->partial_pathlist = rel->joininfo = NIL;
	rel->consider_parallel = rel->has_eclass_joins = false;
	rel->baserestrictinfo = list_concat_copy(rel->baserestrictinfo, more);
	rel->indexlist = NIL;
	foreach (cell, saved.indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		if (!index->amhasgetbitmap)
			continue;
		if (more != NIL)
		{
			index =
				memcpy(makeNode(IndexOptInfo), index, sizeof(IndexOptInfo));
			index->indrestrictinfo =
				list_concat_copy(index->indrestrictinfo, more);
		}
		rel->indexlist = lappend(rel->indexlist, index);
	}
	create_index_paths(root, rel);
	paths = rel->pathlist;
	*rel = saved;
	return paths;
}

FilterBitmap
bitmap_for_filter(PlannerInfo *root, RelOptInfo *rel)
{
	FilterBitmap best = {.share = 1};
	FilterBitmap other;
	List *subqueries;

	if (rel->baserestrictinfo == NIL || list_length(rel->indexlist) == 1)
		return best;
	best = most_selective(rel->pathlist);
	subqueries = indexable_subqueries(root, rel);
	if (best.tree != NULL && subqueries == NIL)
		return best;

	other = most_selective(index_paths_alone(root, rel, subqueries));
	return best.tree != NULL && best.share <= other.share ? best : other;
}
