/*
 * leaders.c
 *	  The ranks of the best rows so far, or of the best groups' best rows.
 *
 * A group is known by a hash.  Two that collide count as one, which only makes
 * the last leader's rank worse, so that more rows are wanted.
 */
#include "postgres.h"

#include <math.h>

#include "lib/pairingheap.h"

#include "executor/key_map.h"
#include "executor/leaders.h"

typedef struct Leader
{
	pairingheap_node link;
	double rank;
	uint64 group;
} Leader;

struct Leaders
{
	MemoryContext context;
	uint64 vacancies;
	pairingheap *heap;	 /* the worst first */
	keymap_hash *groups; /* NULL if each row counts */
};

static int
compare_leaders(const pairingheap_node *a, const pairingheap_node *b,
				void *unused)
{
	double first = pairingheap_const_container(Leader, link, a)->rank;
	double second = pairingheap_const_container(Leader, link, b)->rank;

	return (first > second) - (first < second);
}

/* They live in the current memory context. */
Leaders *
leaders_create(uint64 size, bool grouped)
{
	Leaders *leaders = palloc(sizeof(Leaders));

	*leaders = (Leaders) {
		.context = CurrentMemoryContext,
		.vacancies = size,
		.heap = pairingheap_allocate(compare_leaders, NULL),
		.groups =
			grouped ? keymap_create(CurrentMemoryContext, 32, NULL) : NULL};
	return leaders;
}

static Leader *
last_leader(const Leaders *leaders)
{
	return pairingheap_container(Leader, link,
								 pairingheap_first(leaders->heap));
}

static double
last_rank(const Leaders *leaders)
{
	return leaders->vacancies > 0 ? INFINITY : last_leader(leaders)->rank;
}

/* Takes a vacancy, or else the last leader's place. */
static Leader *
make_room(Leaders *leaders)
{
	Leader *last;

	if (leaders->vacancies > 0)
	{
		leaders->vacancies--;
		return MemoryContextAlloc(leaders->context, sizeof(Leader));
	}
	last = last_leader(leaders);
	pairingheap_remove(leaders->heap, &last->link);
	if (leaders->groups != NULL)
		(void) keymap_delete(leaders->groups, last->group);
	return last;
}

/* Returns the last leader's rank, or infinity while there are too few. */
double
leaders_add(Leaders *leaders, double rank, uint64 group)
{
	KeyEntry *entry =
		leaders->groups ? keymap_lookup(leaders->groups, group) : NULL;
	Leader *leader = entry ? entry->pointer : NULL;
	bool known;

	if (rank >= (leader ? leader->rank : last_rank(leaders)))
		return last_rank(leaders);
	if (leader != NULL)
		pairingheap_remove(leaders->heap, &leader->link);
	else
	{
		leader = make_room(leaders);
		if (leaders->groups != NULL)
			keymap_insert(leaders->groups, group, &known)->pointer = leader;
	}
	leader->rank = rank;
	leader->group = group;
	pairingheap_add(leaders->heap, &leader->link);
	return last_rank(leaders);
}

uint64
leaders_lacking(const Leaders *leaders)
{
	return leaders->vacancies;
}
