/*
 * hint.c
 *	  Telling the reader of an EXPLAIN which operator class its query needs.
 *
 * An index that was made without an operator class serves L2 distance, and a
 * cosine query then passes it over without a word.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "access/xact.h"
#include "catalog/pg_opclass.h"
#include "optimizer/paths.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "backend/internals.h"
#include "planner/cost.h"
#include "planner/hint.h"

/* No hook would do: the EXPLAIN itself may be what loads this library. */
static bool
is_explaining(void)
{
	return top_level_command() == CMDTAG_EXPLAIN;
}

/* The name of the access method's class for an operator, or NULL. */
static char *
class_for_operator(Oid method, Oid operation)
{
	CatCList *classes =
		SearchSysCacheList1(CLAAMNAMENSP, ObjectIdGetDatum(method));
	char *name = NULL;

	for (int i = 0; i < classes->n_members && name == NULL; i++)
	{
		Form_pg_opclass class =
			(Form_pg_opclass) GETSTRUCT(&classes->members[i]->tuple);

		if (OidIsValid(
				get_op_opfamily_sortfamily(operation, class->opcfamily)))
			name = pstrdup(NameStr(class->opcname));
	}
	ReleaseSysCacheList(classes);
	return name;
}

/* One of ours on the column, unless any of those has the right class. */
static const IndexOptInfo *
mismatched_index(const RelOptInfo *rel, const Distance *distance)
{
	const IndexOptInfo *found = NULL;
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		if (!index_is_ours(index) || index->hypothetical ||
			!match_index_to_operand((Node *) distance->vector, 0, index))
			continue;
		if (OidIsValid(get_op_opfamily_sortfamily(distance->operation->opno,
												  index->opfamily[0])))
			return NULL;
		found = index;
	}
	return found;
}

/* Says it once for a statement, not for each member or each mention. */
static void
hint_for_member(const RelOptInfo *rel, const Distance *distance)
{
	static TimestampTz last_statement;
	static Oid last_operator;
	Oid operation = distance->operation->opno;
	const IndexOptInfo *index = mismatched_index(rel, distance);
	const char *class =
		index ? class_for_operator(index->relam, operation) : NULL;

	if (class == NULL ||
		(last_statement == GetCurrentStatementStartTimestamp() &&
		 last_operator == operation))
		return;
	last_statement = GetCurrentStatementStartTimestamp();
	last_operator = operation;
	ereport(NOTICE,
			errmsg("index \"%s\" cannot order rows by operator %s",
				   get_rel_name(index->indexoid), get_opname(operation)),
			errhint("Create an ooddiskann index with operator class %s.",
					quote_identifier(class)));
}

/* For members with one expression, which no index serves. */
void
hint_at_operator_class(PlannerInfo *root, List *members)
{
	ListCell *cell;

	foreach (cell, is_explaining() ? members : NIL)
	{
		const Member *member = lfirst(cell);
		Distance distance;

		if (split_distance(root, linitial(member->expressions),
						   member->rel->relids, &distance))
			hint_for_member(member->rel, &distance);
	}
}
