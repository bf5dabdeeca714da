/*
 * score_plan.c
 *	  Taking a sort key apart into distances, other terms and arithmetic.
 *
 * Only the server's own functions on numbers are understood, and only those on
 * the list below.  Anything else is a term that may have any value.
 */
#include "postgres.h"

#include <float.h>

#include "catalog/pg_type.h"
#include "miscadmin.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "utils/lsyscache.h"

#include "executor/terms.h"
#include "planner/column_range.h"
#include "planner/hint.h"
#include "planner/members.h"
#include "planner/score_plan.h"

/* A numeric has at least 15 digits, which a float8 loses in its turn. */
#define NUMERIC_ERROR 1e-13F
#define FLOAT4_ERROR (2 * FLT_EPSILON)
#define LIBRARY_ERROR 1e-15F

typedef struct Operation
{
	const char *name;
	int operands;
	ScoreOp op;
} Operation;

static const Operation operations[] = {
	{"+", 2, SCORE_ADD},		{"-", 2, SCORE_SUBTRACT},
	{"*", 2, SCORE_MULTIPLY},	{"/", 2, SCORE_DIVIDE},
	{"^", 2, SCORE_POWER},		{"-", 1, SCORE_NEGATE},
	{"@", 1, SCORE_ABS},		{"abs", 1, SCORE_ABS},
	{"exp", 1, SCORE_EXP},		{"ln", 1, SCORE_LN},
	{"log", 1, SCORE_LOG10},	{"log10", 1, SCORE_LOG10},
	{"sqrt", 1, SCORE_SQRT},	{"tanh", 1, SCORE_TANH},
	{"pow", 2, SCORE_POWER},	{"power", 2, SCORE_POWER},
	{"floor", 1, SCORE_FLOOR},	{"ceil", 1, SCORE_CEIL},
	{"ceiling", 1, SCORE_CEIL}, {"trunc", 1, SCORE_TRUNC},
	{"round", 1, SCORE_ROUND},	{"round", 2, SCORE_ROUND},
	{"int2", 1, SCORE_ROUND},	{"int4", 1, SCORE_ROUND},
	{"int8", 1, SCORE_ROUND},	{"numeric", 2, SCORE_ROUND},
	{"numeric", 1, SCORE_CAST}, {"float4", 1, SCORE_CAST},
	{"float8", 1, SCORE_CAST}};

typedef struct Compiler
{
	PlannerInfo *root;
	ScorePlan *plan;
	bool by_row; /* it makes plan->row_score */
	bool overflowed;
	int branches;	/* of CASE and the like, that we are in */
	int minimums;	/* "least" and "greatest" that we are in */
	bool entangled; /* a distance outside any of those */
} Compiler;

static void compile(Compiler *compiler, Node *node);

static void
emit(Compiler *compiler, ScoreOp op, int number, float error)
{
	Score *score =
		compiler->by_row ? &compiler->plan->row_score : &compiler->plan->score;

	compiler->overflowed |= score->length == MAX_SCORE_STEPS;
	if (!compiler->overflowed)
		score->steps[score->length++] = (ScoreStep) {op, number, error};
}

/* Does an index of this table serve these expressions, in any member? */
static bool
is_served(PlannerInfo *root, RelOptInfo *table, List *distances)
{
	List *members;
	ListCell *cell;

	if (table == NULL || table->reloptkind != RELOPT_BASEREL ||
		table_is_nullable(root, table))
		return false;
	members = table_members(root, table, distances);
	foreach (cell, members)
		if (member_find_index(root, lfirst(cell)))
			return true;
	if (list_length(distances) == 1)
		hint_at_operator_class(root, members);
	return false;
}

/*
 * A column can be one, if the branches of a UNION ALL measure it.  Between two
 * indexed tables, the one with fewer rows gives the query.
 */
static bool
compile_distance(Compiler *compiler, Node *node)
{
	PlannerInfo *root = compiler->root;
	ScorePlan *plan = compiler->plan;
	List *distances = list_append_unique(list_copy(plan->distances), node);
	Relids tables = pull_varnos(root, node);
	RelOptInfo *found = NULL;

	if (exprType(node) != FLOAT8OID || !(IsA(node, OpExpr) || IsA(node, Var)))
		return false;
	for (int i = -1; (i = bms_next_member(tables, i)) >= 0;)
	{
		RelOptInfo *table = root->simple_rel_array[i];

		if ((plan->table == NULL || plan->table == table) &&
			is_served(root, table, distances) &&
			(found == NULL || table->rows > found->rows))
			found = table;
	}
	if (found == NULL)
		return false;
	plan->table = found;
	plan->distances = distances;
	compiler->entangled |= compiler->minimums == 0;
	emit(compiler, SCORE_DISTANCE, 0, 0);
	return true;
}

static bool
is_given(const Node *node)
{
	return IsA(node, Const) ||
		   (IsA(node, Param) &&
			((const Param *) node)->paramkind == PARAM_EXTERN);
}

/* In a branch that may not be taken, evaluating a term must not fail. */
static void
compile_term(Compiler *compiler, Node *node)
{
	ScorePlan *plan = compiler->plan;
	int term = list_length(plan->terms);
	bool fixed = is_fixed_for_scan(compiler->root, node) &&
				 type_is_number(exprType(node)) &&
				 (compiler->branches == 0 || is_given(node));

	plan->terms = lappend(plan->terms, fixed ? node : NULL);
	if (!fixed)
	{
		plan->kind = KEY_SCORE;
		plan->sources = list_concat(plan->sources,
									term_sources(compiler->root, node, term));
	}
	emit(compiler, SCORE_TERM, term, 0);
}

static const Operation *
find_operation(const char *name, List *operands)
{
	ListCell *cell;

	foreach (cell, operands)
		if (!type_is_number(exprType(lfirst(cell))))
			return NULL;
	for (size_t i = 0; i < lengthof(operations); i++)
		if (operations[i].operands == list_length(operands) &&
			strcmp(operations[i].name, name) == 0)
			return &operations[i];
	return NULL;
}

static float
error_of(ScoreOp op, Oid type)
{
	if (op >= SCORE_FLOOR && op <= SCORE_ROUND)
		return 0;
	if (type == FLOAT4OID)
		return FLOAT4_ERROR;
	if (type == NUMERICOID)
		return NUMERIC_ERROR;
	return op == SCORE_POWER || (op >= SCORE_EXP && op <= SCORE_TANH)
			   ? LIBRARY_ERROR
			   : 0;
}

static bool
is_zero(const Const *constant)
{
	return IsA(constant, Const) &&
		   range_of_datum(constant->consttype, constant->constvalue,
						  constant->constisnull)
				   .low == 0;
}

/* The second operand of round(x, digits), or the type of a cast. */
static bool
rounding_digits(Node *call, List *operands, int *digits)
{
	const Const *constant = llast(operands);
	int32 typmod;

	*digits = 0;
	if (list_length(operands) == 1)
		return true;
	if (!IsA(constant, Const) || constant->constisnull)
		return false;
	*digits = exprIsLengthCoercion(call, &typmod)
				  ? (((typmod - VARHDRSZ) & 0x7FF) ^ 0x400) - 0x400
				  : DatumGetInt32(constant->constvalue);
	return *digits >= 0 && *digits <= DBL_DIG;
}

/* "distance + 0" is the manual's way to ask for an exact answer. */
static bool
compile_call(Compiler *compiler, Node *call, const char *name, List *operands)
{
	const Operation *operation = find_operation(name, operands);
	Oid type = exprType(call);
	int digits = 0;

	if (operation == NULL ||
		(operation->op == SCORE_ADD &&
		 (is_zero(linitial(operands)) || is_zero(lsecond(operands)))) ||
		(operation->op == SCORE_ROUND &&
		 !rounding_digits(call, operands, &digits)))
		return false;
	compile(compiler, linitial(operands));
	if (operation->op >= SCORE_ADD)
		compile(compiler, lsecond(operands));
	emit(compiler, operation->op, digits, error_of(operation->op, type));
	if (operation->op == SCORE_DIVIDE &&
		(type == INT2OID || type == INT4OID || type == INT8OID))
		emit(compiler, SCORE_TRUNC, 0, 0);
	return true;
}

/* "depth" counts the choices of this kind that an operand is in. */
static void
compile_choice(Compiler *compiler, ScoreOp op, List *operands, int *depth)
{
	ListCell *cell;

	++*depth;
	foreach (cell, operands)
	{
		compile(compiler, lfirst(cell));
		if (foreach_current_index(cell) > 0)
			emit(compiler, op, 0, 0);
	}
	--*depth;
}

/* The conditions are not looked at, so any row may take any branch. */
static void
compile_case(Compiler *compiler, CaseExpr *choice)
{
	List *results = list_make1(choice->defresult);
	ListCell *cell;

	foreach (cell, choice->args)
		results = lappend(results, lfirst_node(CaseWhen, cell)->result);
	if (!compiler->by_row)
		compiler->plan->kind = KEY_SCORE;
	compile_choice(compiler, SCORE_EITHER, results, &compiler->branches);
}

static bool
compile_operation(Compiler *compiler, Node *node)
{
	const OpExpr *operation = (OpExpr *) node;
	const FuncExpr *function = (FuncExpr *) node;

	if (IsA(node, OpExpr) && operation->opno < FirstUnpinnedObjectId)
		return compile_call(compiler, node, get_opname(operation->opno),
							operation->args);
	if (IsA(node, FuncExpr) && function->funcid < FirstUnpinnedObjectId)
		return compile_call(compiler, node, get_func_name(function->funcid),
							function->args);
	if (IsA(node, MinMaxExpr))
		compile_choice(compiler,
					   ((MinMaxExpr *) node)->op == IS_LEAST ? SCORE_LEAST
															 : SCORE_GREATEST,
					   ((MinMaxExpr *) node)->args, &compiler->minimums);
	else if (IsA(node, CoalesceExpr))
		compile_choice(compiler, SCORE_COALESCE, ((CoalesceExpr *) node)->args,
					   &compiler->branches);
	else if (IsA(node, CaseExpr))
		compile_case(compiler, (CaseExpr *) node);
	else
		return !compiler->by_row && compile_distance(compiler, node);
	return true;
}

static bool
has_distance(Node *node, void *distances)
{
	return node != NULL &&
		   (list_member(distances, node) ||
			expression_tree_walker(node, has_distance, distances));
}

/* Whatever has no distance in it is one term, if the key must evaluate it. */
static void
compile_for_row(Compiler *compiler, Node *node)
{
	ScorePlan *plan = compiler->plan;
	bool known = !has_distance(node, plan->distances) &&
				 type_is_number(exprType(node)) &&
				 (compiler->branches == 0 || IsA(node, Var) || is_given(node));
	int term = 0;

	while (term < list_length(plan->distances) &&
		   !equal(node, list_nth(plan->distances, term)))
		term++;
	if (term == list_length(plan->distances))
	{
		if (!known && type_is_number(exprType(node)) &&
			compile_operation(compiler, node))
			return;
		term += list_length(plan->row_terms);
		plan->row_terms = lappend(plan->row_terms, known ? node : NULL);
	}
	emit(compiler, SCORE_TERM, term, 0);
}

static void
compile(Compiler *compiler, Node *node)
{
	check_stack_depth();
	if (compiler->overflowed)
		return;
	if (compiler->by_row)
		compile_for_row(compiler, node);
	else if (!type_is_number(exprType(node)) || IsA(node, Const) ||
			 (compiler->branches == 0 &&
			  is_fixed_for_scan(compiler->root, node)) ||
			 !compile_operation(compiler, node))
		compile_term(compiler, node);
}

/* Returns false if no index of ours serves a distance in the first key. */
bool
score_of_goal(PlannerInfo *root, const Goal *goal, ScorePlan *plan)
{
	const SortGroupClause *clause = linitial(goal->clauses);
	Expr *key = linitial(goal->keys);
	Compiler compiler = {.root = root, .plan = plan};

	*plan = (ScorePlan) {.kind = KEY_FUNCTION,
						 .score.nulls_first = clause->nulls_first};
	if (!type_is_number(exprType((Node *) key)) ||
		!sort_clause_descends(clause, key, &plan->score.descending))
		return false;
	compile(&compiler, (Node *) key);
	if (plan->score.length == 1)
		plan->kind = KEY_DISTANCE;
	plan->entangled = compiler.entangled && list_length(plan->distances) > 1;
	return plan->table != NULL && !compiler.overflowed;
}

/*
 * Compiles the key again, to be estimated for each row.  The result has no
 * steps unless the top-N node itself measures each distance.
 */
void
score_for_rows(PlannerInfo *root, const Goal *goal, ScorePlan *plan)
{
	Compiler compiler = {.root = root, .plan = plan, .by_row = true};
	ListCell *cell;

	foreach (cell, plan->distances)
		if (!IsA(lfirst(cell), OpExpr))
			return;
	plan->row_score = plan->score;
	plan->row_score.length = 0;
	compile(&compiler, linitial(goal->keys));
	if (compiler.overflowed)
	{
		plan->row_score.length = 0;
		plan->row_terms = NIL;
	}
}

/* A constant's value, or else a weight that cancels nothing, as 1 may. */
static Range
guess_term(const Const *term)
{
	return term != NULL && IsA(term, Const)
			   ? range_of_datum(term->consttype, term->constvalue,
								term->constisnull)
			   : range_of_value(0.6, false);
}

/*
 * Unless the key prefers rows that are far from all of its queries.  The codes
 * are not made to tell which of those are the farthest.
 */
bool
score_favours_near_rows(const ScorePlan *plan)
{
	const Score *score = &plan->row_score;
	Range near = range_of_value(0.25, false);
	int count = list_length(plan->distances);
	Range *terms =
		palloc((count + list_length(plan->row_terms)) * sizeof(Range));
	double rank;

	if (score->length == 0)
		return false;
	for (int i = 0; i < count + list_length(plan->row_terms); i++)
		terms[i] = i < count
					   ? near
					   : guess_term(list_nth(plan->row_terms, i - count));
	rank = score_best_rank(score, near, terms);
	for (int i = 0; i < count; i++)
	{
		terms[i] = range_of_value(0.75, false);
		if (score_best_rank(score, near, terms) > rank)
			return true;
		terms[i] = near;
	}
	return false;
}

/*
 * Do far rows rank worse than near ones?  The executor will know; here we
 * guess at a parameter, and take a half and 1 for the ends of a B-tree.  Each
 * of several distances gets a search, which pays only if the least decides.
 */
bool
score_has_use_for_index(const ScorePlan *plan, Range domain)
{
	Range *terms = palloc(list_length(plan->terms) * sizeof(Range));
	ListCell *cell;

	foreach (cell, plan->terms)
		terms[foreach_current_index(cell)] =
			lfirst(cell) ? guess_term(lfirst(cell))
						 : (Range) {INFINITY, -INFINITY, false, false};
	foreach (cell, plan->sources)
	{
		TermSource source;

		nearest_unpack(lfirst(cell), &source, sizeof(source));
		terms[source.term] = range_either(terms[source.term],
										  OidIsValid(source.btree)
											  ? (Range) {0.5, 1, false, false}
											  : source.range);
	}
	return !plan->entangled &&
		   score_best_rank(&plan->score, range_of_value(domain.high, false),
						   terms) >
			   score_best_rank(&plan->score, domain, terms);
}
