/*
 * direct_io.h
 *	  Batches of O_DIRECT reads of an index's file, through libaio.
 */
#ifndef DIRECT_IO_H
#define DIRECT_IO_H

#include "storage/block.h"
#include "utils/rel.h"

#define MAX_BATCH 32
#define DIRECT_ALIGNMENT 4096

typedef struct DirectFile DirectFile;

typedef enum DirectState
{
	DIRECT_FAILED,
	DIRECT_PENDING,
	DIRECT_ARRIVED,
	DIRECT_CHECKED /* the caller's to set */
} DirectState;

/* It and its page must last as long as the file, or until it is waited for. */
typedef struct DirectRead
{
	BlockNumber block;
	DirectState state;
	char *page; /* aligned to DIRECT_ALIGNMENT */
} DirectRead;

extern DirectFile *direct_open(Relation index);
extern int direct_submit(DirectFile *file, DirectRead **reads, int count);
extern void direct_wait(const DirectRead *read);

#endif /* DIRECT_IO_H */
