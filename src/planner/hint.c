/*
 * hint.c
 *	  Telling the reader of an EXPLAIN which operator class its query needs.
 *
 * An index that was made without an operator class serves L2 distance, and a
 * cosine query then passes it over without a word.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/pg_opclass.h"
#include "optimizer/paths.h"
#include "tcop/pquery.h"
#include "utils/builtins.h"
#include "utils/catcache.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "planner/cost.h"
#include "planner/hint.h"

/* No hook would do: the EXPLAIN itself may be what loads this library. */
static bool
is_explaining(void)
{
	return ActivePortal != NULL && ActivePortal->commandTag == CMDTAG_EXPLAIN;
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
mismatched_index(const RelOptInfo *rel, const DistanceOrder *order)
{
	const IndexOptInfo *found = NULL;
	ListCell *cell;

	foreach (cell, rel->indexlist)
	{
		IndexOptInfo *index = lfirst(cell);

		if (!index_is_ours(index) || index->hypothetical ||
			!match_index_to_operand((Node *) order->vector, 0, index))
			continue;
		if (OidIsValid(get_op_opfamily_sortfamily(order->distance->opno,
												  index->opfamily[0])))
			return NULL;
		found = index;
	}
	return found;
}

/* Says it once for a statement, not for each partition. */
void
hint_at_operator_class(const RelOptInfo *rel, const DistanceOrder *order)
{
	static TimestampTz last_portal;
	static Oid last_operator;
	Oid operation = order->distance->opno;
	const IndexOptInfo *index;
	const char *class;

	if (!is_explaining() || (last_portal == ActivePortal->creation_time &&
							 last_operator == operation))
		return;
	index = mismatched_index(rel, order);
	class = index ? class_for_operator(index->relam, operation) : NULL;
	if (class == NULL)
		return;
	last_portal = ActivePortal->creation_time;
	last_operator = operation;
	ereport(NOTICE,
			errmsg("index \"%s\" cannot order rows by operator %s",
				   get_rel_name(index->indexoid), get_opname(operation)),
			errhint("Create an ooddiskann index with operator class %s.",
					quote_identifier(class)));
}
