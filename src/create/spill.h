/*
 * spill.h
 *	  Arrays of records in temporary files that all build processes share.
 */
#ifndef SPILL_H
#define SPILL_H

#include "storage/fd.h"
#include "storage/fileset.h"

typedef struct Spill
{
	File file;
	Size record_size;
} Spill;

extern Spill spill_open(FileSet *files, int number, Size record_size,
						bool create);
extern void spill_write(const Spill *spill, uint64 first, Size count,
						const void *records);
extern void spill_read(const Spill *spill, uint64 first, Size count,
					   void *records);
extern void spill_scatter(const Spill *spill, const uint32 *places, Size count,
						  const void *records);
extern void spill_gather(const Spill *spill, const uint32 *places, Size count,
						 void *records);
extern void spill_discard(const Spill *spill);

#endif /* SPILL_H */
