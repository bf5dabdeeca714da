/*
 * store.h
 *	  An open index, and the gateway through which its pages are read.
 */
#ifndef STORE_H
#define STORE_H

#include "storage/bufmgr.h"
#include "storage/lockdefs.h"
#include "utils/rel.h"
#include "utils/snapshot.h"

#include "quantize/quantizer.h"
#include "storage/frame.h"

/* The work of users' searches. */
typedef struct SearchTotals
{
	uint64 searches;
	uint64 nodes_read;
	uint64 direct_reads;
} SearchTotals;

/* An index as it was when it was opened or last refreshed. */
typedef struct Store
{
	Relation index;
	Meta meta;
	Layout layout;
	Frame frame;
	uint32 data_pages;
	NodeId node_limit; /* every node's number is below this */
	BufferAccessStrategy strategy;
	Snapshot snapshot;	  /* a scan's, which may grow too old; else NULL */
	SearchTotals *totals; /* likewise; see area_count_search() */

	/* Only store_refresh() renews these; a change of pages does not. */
	Calibration calibration;
	Backlog backlog;
} Store;

/* Heavyweight locks, each held for one operation and never to commit. */
typedef enum StoreLock
{
	LOCK_WRITERS = 1,	 /* every insert shares it; exclusive stops them all */
	LOCK_MAINTAINER = 2, /* held by the one backend that runs a pass */
	LOCK_SEGMENTS = 3,	 /* keeps a crowd from allocating one segment each */
	LOCK_VACUUM = 4 /* exclusive while rows are removed; verifying shares it */
} StoreLock;

extern Store *store_open(Relation index);
extern Store *store_open_for_insert(Relation index);
extern bool store_peek(Store *store, Relation index);
extern void store_refresh(Store *store);
extern BlockNumber store_check_length(const Store *store);
extern void store_adopt(Store *store, const Meta *meta);
extern void *store_model(const Store *store, uint32 generation);

extern void store_lock(Relation index, StoreLock lock, LOCKMODE mode);
extern bool store_try_lock(Relation index, StoreLock lock, LOCKMODE mode);
extern bool store_lock_is_wanted(Relation index, StoreLock lock);
extern void store_unlock(Relation index, StoreLock lock, LOCKMODE mode);

extern bool store_claim_node(Relation index, NodeId id);
extern void store_release_node(Relation index, NodeId id);

extern Buffer store_read_meta(Relation index, int mode);
extern Buffer store_read_page(const Store *store, BlockNumber block,
							  PageKind kind, int mode);
extern bool store_copy_nodes(const Store *store, uint32 data_page, Page copy);
extern DiskNode *store_checked_node(const Store *store, Page page, NodeId id);
extern bool store_pin_again(const Store *store, BlockNumber block,
							Buffer buffer);
extern bool store_take_node(const Store *store, Buffer buffer, NodeId id,
							DiskNode *node);
extern bool store_read_node(const Store *store, NodeId id, DiskNode *node);
extern void store_follow(Store *store, NodeId id, DiskNode *node);
extern void store_read_blob(const Store *store, const Blob *blob,
							uint64 offset, Size size, void *bytes);

extern float *store_read_queries(const Store *store, uint32 first,
								 uint32 count);

extern void store_corrupt(Relation index, BlockNumber block,
						  const char *problem) __attribute__((noreturn));
extern void store_refuse_rows(Relation index) __attribute__((noreturn));

static inline DiskNode *
store_new_node(const Store *store)
{
	return palloc(store->layout.node_size);
}

static inline uint32
store_groups(const Store *store)
{
	return (store->data_pages + store->layout.group_pages - 1) /
		   store->layout.group_pages;
}

/* Such an index is searched by its vectors, and takes no shared memory. */
static inline bool
store_is_small(const Store *store)
{
	return !store->meta.trained && store->meta.rows < MIN_TRAINING_ROWS;
}

/* Bare codes have no untrained kind. */
static inline bool
store_has_codes(const Store *store)
{
	return store->meta.trained || !meta_has_bare_codes(&store->meta);
}

/* What its codes are, which without queries is less than was asked for. */
static inline QuantizerKind
store_quantizer(const Store *store)
{
	QuantizerKind asked = store->meta.shape.quantizer;

	if (store->meta.accurate)
		return asked;
	return asked == QUANTIZER_OPQ || asked == QUANTIZER_AOPQ ? QUANTIZER_OPQ
															 : QUANTIZER_PQ;
}

/* How many queries of the sample the index keeps, the held-out included. */
static inline uint32
store_kept_queries(const Store *store)
{
	return store->meta.sample.size /
		   (store->meta.shape.width * sizeof(float4));
}

#endif /* STORE_H */
