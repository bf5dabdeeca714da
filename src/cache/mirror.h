/*
 * mirror.h
 *	  Keeping something in shared memory in step with an index's code pages.
 */
#ifndef MIRROR_H
#define MIRROR_H

#include "port/atomics.h"
#include "storage/lwlock.h"

#include "storage/store.h"

/* It heads the segment. */
typedef struct Mirror
{
	LWLock lock;			   /* held while copying pages in */
	uint32 capacity;		   /* in groups */
	pg_atomic_uint32 loaded;   /* this many groups, the first, are present */
	pg_atomic_uint64 changes;  /* and at least as new as this code_changes */
	pg_atomic_uint64 removals; /* and this Meta.removals, if that matters */
	uint64 log_end;			   /* code_log_end at that moment */
} Mirror;

typedef struct MirrorLoader
{
	const Store *store;
	void *arg;

	/*
	 * Copies a code page in, or returns false if the store is too old for it.
	 */
	bool (*load)(void *arg, uint32 group, Page page);

	/* Forgets all, when VACUUM has removed rows.  NULL if that is harmless. */
	void (*clear)(void *arg);
} MirrorLoader;

extern void mirror_init(Mirror *mirror, const Meta *meta, uint32 capacity);
extern bool mirror_load_group(const MirrorLoader *loader, uint32 group);
extern uint32 mirror_catch_up(Mirror *mirror, const MirrorLoader *loader);

/* The capacity to ask for first, which leaves room to grow. */
static inline uint32
mirror_roomy_capacity(uint32 groups)
{
	return groups + groups / 8 + 1;
}

#endif /* MIRROR_H */
