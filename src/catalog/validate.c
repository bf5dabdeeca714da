/*
 * validate.c
 *	  The check of an operator class that amvalidate() runs.
 */
#include "postgres.h"

#include "access/amvalidate.h"
#include "access/htup_details.h"
#include "catalog/pg_amop.h"
#include "catalog/pg_opclass.h"
#include "catalog/pg_type.h"
#include "utils/catcache.h"
#include "utils/syscache.h"

#include "catalog/column.h"
#include "catalog/validate.h"

/* Like page_check.c's, these return NULL or what is wrong. */
static const char *
check_operator(Form_pg_amop member)
{
	if (!metric_exists(member->amopstrategy))
		return "An operator's strategy number is not 1, 2 or 3.";
	if (member->amoppurpose != AMOP_ORDER ||
		!opfamily_can_sort_type(member->amopsortfamily, FLOAT8OID))
		return "An operator is not declared FOR ORDER BY float_ops.";
	if (member->amoplefttype != member->amoprighttype ||
		!check_amop_signature(member->amopopr, FLOAT8OID, member->amoplefttype,
							  member->amoprighttype))
		return "An operator does not map two vectors to double precision.";
	return NULL;
}

/* An index has one metric, so its class must have one operator. */
static const char *
check_class(Form_pg_opclass class)
{
	const char *problem = NULL;
	CatCList *operators;
	int own = 0;

	if (family_is_placeholder(class->opcfamily))
		return NULL;
	if (!type_is_vector(class->opcintype))
		return "Its type is neither vector nor halfvec.";

	operators =
		SearchSysCacheList1(AMOPSTRATEGY, ObjectIdGetDatum(class->opcfamily));
	for (int i = 0; i < operators->n_members && problem == NULL; i++)
	{
		Form_pg_amop member =
			(Form_pg_amop) GETSTRUCT(&operators->members[i]->tuple);

		problem = check_operator(member);
		own += member->amoplefttype == class->opcintype;
	}
	ReleaseCatCacheList(operators);
	if (problem == NULL && own != 1)
		problem = "It does not have exactly one operator for its type.";
	return problem;
}

bool
oodvalidate(Oid opclass)
{
	HeapTuple tuple = SearchSysCache1(CLAOID, ObjectIdGetDatum(opclass));
	Form_pg_opclass class;
	const char *problem;

	if (!HeapTupleIsValid(tuple))
		elog(ERROR, "cache lookup failed for operator class %u", opclass);
	class = (Form_pg_opclass) GETSTRUCT(tuple);
	problem = check_class(class);
	if (problem != NULL)
		ereport(INFO, errcode(ERRCODE_INVALID_OBJECT_DEFINITION),
				errmsg("operator class \"%s\" of access method ooddiskann is "
					   "not valid",
					   NameStr(class->opcname)),
				errdetail_internal("%s", problem));
	ReleaseSysCache(tuple);
	return problem == NULL;
}
