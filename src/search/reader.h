/*
 * reader.h
 *	  Reads the nodes of one search, through shared buffers or past them.
 */
#ifndef READER_H
#define READER_H

#include "cache/codes.h"
#include "storage/direct_io.h"

typedef struct Reader
{
	const Store *store;
	const Codes *codes;
	MemoryContext context;
	int beam_width;
	bool direct; /* read absent pages through libaio */
	bool cold;	 /* a read through shared buffers has missed */
	uint64 direct_reads;

	/* A ring of the pages last read directly, or else prefetched. */
	int ring_size;
	int ring_used;
	int ring_next;
	DirectRead *ring;
	DirectFile *file;
} Reader;

extern Reader reader_begin(const Codes *codes);
extern void reader_foresee(const Reader *reader, NodeId id);
extern void reader_expect(const Reader *reader, NodeId id);
extern bool reader_would_wait(Reader *reader, NodeId id);
extern void reader_fetch(Reader *reader, const NodeId *ids, int count);
extern bool reader_read(Reader *reader, NodeId id, DiskNode *node);

#endif /* READER_H */
