/*
 * succession.c
 *	  Carrying an index's live queries over a rebuild.
 *
 * A build cannot use them as its sample, since that goes through temporary
 * files.  So they stay in shared memory, and a pass learns from them again.
 */
#include "postgres.h"

#include "access/genam.h"

#include "cache/area.h"
#include "catalog/options.h"
#include "create/succession.h"
#include "maintain/launcher.h"
#include "maintain/query_store.h"

static bool
serves_same_queries(Relation index, Relation other)
{
	return other->rd_rel->relam == index->rd_rel->relam &&
		   other->rd_index->indisvalid && option_learn(other) &&
		   other->rd_index->indkey.values[0] ==
			   index->rd_index->indkey.values[0] &&
		   other->rd_opfamily[0] == index->rd_opfamily[0] &&
		   equal(RelationGetIndexExpressions(other),
				 RelationGetIndexExpressions(index)) &&
		   equal(RelationGetIndexPredicate(other),
				 RelationGetIndexPredicate(index));
}

/*
 * REINDEX CONCURRENTLY makes another index, and does not tell it which one it
 * replaces.  That one may be damaged, which must not fail its cure.
 */
static void
inherit_queries(Relation heap, const Store *store)
{
	ListCell *cell;

	foreach (cell, RelationGetIndexList(heap))
	{
		Relation other = index_open(lfirst_oid(cell), AccessShareLock);
		Store peeked;

		if (serves_same_queries(store->index, other) &&
			store_peek(&peeked, other))
			query_store_inherit(store, &peeked);
		index_close(other, AccessShareLock);
	}
}

/* Call this at the end of every build. */
void
succession_note_build(Relation heap, Relation index, bool concurrent)
{
	Store *store;

	area_note_build(index, option_learn(index));
	if (!option_learn(index))
		return;
	store = store_open(index);
	if (concurrent)
		inherit_queries(heap, store);
	launcher_notice_build(store);
}
