/*
 * owner.c
 *	  Running code as a table's owner on someone else's behalf.
 *
 * Changing the user is not enough.  A function's body finds other functions by
 * the search path, which is the caller's to set.  SECURITY.md has the rules.
 */
#include "postgres.h"

#include "access/htup_details.h"
#include "catalog/namespace.h"
#include "catalog/pg_authid.h"
#include "catalog/pg_database.h"
#include "catalog/pg_namespace.h"
#include "catalog/pg_type.h"
#include "lib/stringinfo.h"
#include "miscadmin.h"
#include "utils/builtins.h"
#include "utils/lsyscache.h"
#include "utils/syscache.h"

#include "backend/owner.h"
#include "compat.h"

/* InvalidOid if it has gone. */
Oid
relation_owner(Oid relation)
{
	return GetSysCacheOid1(RELOID, Anum_pg_class_relowner,
						   ObjectIdGetDatum(relation));
}

/* Has "role" nothing to gain from running code as "owner"? */
bool
owner_trusts(Oid owner, Oid role)
{
	if (role == ROLE_PG_DATABASE_OWNER)
		role = GetSysCacheOid1(DATABASEOID, Anum_pg_database_datdba,
							   ObjectIdGetDatum(MyDatabaseId));
	return has_privs_of_role(role, owner);
}

static bool
only_trusted_may_create(Oid owner, const Acl *acl)
{
	for (int i = 0; i < ACL_NUM(acl); i++)
	{
		AclItem item = ACL_DAT(acl)[i];

		if ((ACLITEM_GET_PRIVS(item) & ACL_CREATE) != 0 &&
			(item.ai_grantee == ACL_ID_PUBLIC ||
			 !owner_trusts(owner, item.ai_grantee)))
			return false;
	}
	return true;
}

static void
append_if_safe(StringInfo path, Oid owner, Oid schema)
{
	HeapTuple tuple = SearchSysCache1(NAMESPACEOID, ObjectIdGetDatum(schema));
	Form_pg_namespace form;
	Datum acl;
	bool no_acl;

	if (!HeapTupleIsValid(tuple))
		return;
	form = (Form_pg_namespace) GETSTRUCT(tuple);
	acl = SysCacheGetAttr(NAMESPACEOID, tuple, Anum_pg_namespace_nspacl,
						  &no_acl);
	if (!isAnyTempNamespace(schema) && owner_trusts(owner, form->nspowner) &&
		(no_acl || only_trusted_may_create(owner, DatumGetAclP(acl))))
		appendStringInfo(path, "%s, ",
						 quote_identifier(NameStr(form->nspname)));
	ReleaseSysCache(tuple);
}

/*
 * Sets a search path that only the owner has a say in, until the current GUC
 * nesting level ends.  From 17 on it is the one that the server gives to all
 * maintenance.  Before, functions were written without that in mind, so it
 * also has the table's schema and pgvector's, if no stranger can create there.
 */
void
owner_restrict_search_path(Oid owner, Oid table, Relation index)
{
	StringInfoData path;

	initStringInfo(&path);
	appendStringInfoString(&path, "pg_catalog, ");
	append_if_safe(&path, owner, get_rel_namespace(table));
	append_if_safe(&path, owner,
				   GetSysCacheOid1(TYPEOID, Anum_pg_type_typnamespace,
								   ObjectIdGetDatum(index->rd_opcintype[0])));
	appendStringInfoString(&path, "pg_temp");
	(void) set_config_option("search_path", path.data, PGC_USERSET,
							 PGC_S_SESSION, GUC_ACTION_SAVE, true, 0, false);
	compat_restrict_search_path();
}
