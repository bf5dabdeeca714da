/*
 * column_range.c
 *	  What proves the range of a column: its constraints, and a B-tree.
 *
 * A change to either makes the server plan the query again.
 */
#include "postgres.h"

#include <math.h>

#include "access/table.h"
#include "catalog/pg_am.h"
#include "catalog/pg_type.h"
#include "nodes/makefuncs.h"
#include "nodes/nodeFuncs.h"
#include "optimizer/optimizer.h"
#include "optimizer/paths.h"
#include "utils/lsyscache.h"
#include "utils/rel.h"
#include "utils/typcache.h"

#include "compat.h"
#include "executor/nearest.h"
#include "executor/terms.h"
#include "planner/column_range.h"
#include "planner/members.h"

/* One of all rows, whose first column is this in its usual order; or NULL. */
IndexOptInfo *
btree_on(const RelOptInfo *rel, Node *column)
{
	Oid family = lookup_type_cache(exprType(column), TYPECACHE_BTREE_OPFAMILY)
					 ->btree_opf;
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		if (index->relam == BTREE_AM_OID && !index->hypothetical &&
			index->indpred == NIL && index->opfamily[0] == family &&
			index->indexcollations[0] == exprCollation(column) &&
			match_index_to_operand(column, 0, index))
			return index;
	}
	return NULL;
}

/* A constraint has its table's number as 1.  Widening casts are let pass. */
static bool
is_column(Node *node, const Var *column)
{
	const FuncExpr *cast = (FuncExpr *) node;

	if (IsA(cast, FuncExpr) && cast->funcformat == COERCE_IMPLICIT_CAST &&
		cast->funcid < FirstUnpinnedObjectId && list_length(cast->args) == 1 &&
		cast->funcresulttype != FLOAT4OID)
		node = linitial(cast->args);
	return IsA(node, Var) && ((Var *) node)->varattno == column->varattno;
}

/* NaN is the greatest number, so an upper limit rules it out. */
static void
apply_check(Range *range, const OpExpr *test, const Var *column)
{
	const Const *constant;
	const char *name;
	bool column_first;
	Range limit;

	if (!IsA(test, OpExpr) || test->opno >= FirstUnpinnedObjectId ||
		list_length(test->args) != 2)
		return;
	column_first = is_column(linitial(test->args), column);
	constant = list_nth(test->args, column_first);
	if (!is_column(list_nth(test->args, !column_first), column) ||
		!IsA(constant, Const) || !type_is_number(constant->consttype))
		return;
	limit = range_of_datum(constant->consttype, constant->constvalue,
						   constant->constisnull);
	name = get_opname(test->opno);
	if (limit.nan || limit.null || strcmp(name, "<>") == 0)
		return;
	if (name[0] == '=' || name[0] == (column_first ? '>' : '<'))
		range->low = Max(range->low, limit.low);
	if (name[0] == '=' || name[0] == (column_first ? '<' : '>'))
	{
		range->high = Min(range->high, limit.high);
		range->nan = false;
	}
}

static void
apply_constraints(Range *range, PlannerInfo *root, const Var *column)
{
	Relation table =
		table_open(root->simple_rte_array[column->varno]->relid, NoLock);
	const TupleConstr *constraints = RelationGetDescr(table)->constr;

	range->null =
		!compat_is_not_null(RelationGetDescr(table), column->varattno - 1);
	for (int i = 0; constraints != NULL && i < constraints->num_check; i++)
	{
		ListCell *cell;

		if (!constraints->check[i].ccvalid)
			continue;
		foreach (cell, make_ands_implicit((Expr *) eval_const_expressions(
						   NULL, stringToNode(constraints->check[i].ccbin))))
			apply_check(range, lfirst(cell), column);
	}
	table_close(table, NoLock);
}

static Range
range_of_type(Oid type)
{
	return (Range) {-INFINITY, INFINITY,
					type != INT2OID && type != INT4OID && type != INT8OID,
					true};
}

static Node *
source_in(PlannerInfo *root, const Member *member, int term)
{
	Var *column = linitial(member->expressions);
	const RangeTblEntry *entry = root->simple_rte_array[member->rel->relid];
	const IndexOptInfo *btree = btree_on(member->rel, (Node *) column);
	TermSource source = {.term = term,
						 .range = range_of_type(exprType((Node *) column)),
						 .btree = btree ? btree->indexoid : InvalidOid};

	/* Nobody checks a foreign table's constraints. */
	if (IsA(column, Var) && column->varattno > 0 &&
		entry->rtekind == RTE_RELATION && entry->relkind == RELKIND_RELATION)
		apply_constraints(&source.range, root, column);
	return nearest_pack(&source, sizeof(source));
}

/* Packed TermSources, whose ranges together hold every value of a term. */
List *
term_sources(PlannerInfo *root, Node *node, int term)
{
	TermSource unknown = {.term = term,
						  .range = range_of_type(exprType(node))};
	RelOptInfo *table;
	List *sources = NIL;
	ListCell *cell;

	if (!IsA(node, Var) || !type_is_number(exprType(node)))
		return list_make1(nearest_pack(&unknown, sizeof(unknown)));
	table = root->simple_rel_array[((Var *) node)->varno];
	if (table_is_nullable(root, table))
	{
		unknown.range = range_of_value(0, true);
		sources = list_make1(nearest_pack(&unknown, sizeof(unknown)));
		node =
			(Node *) makeVar(((Var *) node)->varno, ((Var *) node)->varattno,
							 exprType(node), exprTypmod(node), InvalidOid, 0);
	}
	foreach (cell, table_members(root, table, list_make1(node)))
		sources = lappend(sources, source_in(root, lfirst(cell), term));
	return sources;
}
