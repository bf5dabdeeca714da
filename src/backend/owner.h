/*
 * owner.h
 *	  Running code as a table's owner on someone else's behalf.
 */
#ifndef OWNER_H
#define OWNER_H

#include "utils/relcache.h"

extern Oid relation_owner(Oid relation);
extern bool owner_trusts(Oid owner, Oid role);
extern void owner_restrict_search_path(Oid owner, Oid table, Relation index);

#endif /* OWNER_H */
