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

typedef struct DirectRead
{
	BlockNumber block;
	char *page; /* aligned to DIRECT_ALIGNMENT */
	bool done;	/* set if the whole page came */
} DirectRead;

extern DirectFile *direct_open(Relation index);
extern bool direct_read(DirectFile *file, DirectRead *reads, int count);

#endif /* DIRECT_IO_H */
