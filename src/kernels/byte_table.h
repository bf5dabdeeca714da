/*
 * byte_table.h
 *	  A byte for each pivot of some chunks, laid out for shuffles.
 *
 * A shuffle looks up STRIP entries, in each half of an AVX2 register.  So the
 * chunks lie in two strips side by side: the first STRIP of them, and the last
 * STRIP.  Where those overlap, the second strip has zeros.
 */
#ifndef BYTE_TABLE_H
#define BYTE_TABLE_H

#include <stdint.h>
#include <string.h>

/* A chunk of a product quantizer has a pivot for each value of a byte. */
#define PIVOTS 256

#define STRIP 16
#define TABLE_CHUNKS (2 * STRIP)

/* The codes that are looked up together. */
#define CODE_ROUND (2 * STRIP)

typedef struct ByteTable
{
	int first; /* the byte of a code that is its first chunk */
	int width; /* 1 .. TABLE_CHUNKS */

	/* By place in the strip, high nibble, strip and low nibble. */
	_Alignas(64) uint8_t entries[STRIP][PIVOTS / STRIP][2][STRIP];
} ByteTable;

/* Each of its chunks is then to be filled. */
static inline void
byte_table_start(ByteTable *table, int first, int width)
{
	table->first = first;
	table->width = width;
	for (int place = 0; width >= STRIP && place < TABLE_CHUNKS - width;
		 place++)
		memset(table->entries[place], 0, sizeof(table->entries[place]));
}

/* A chunk's entries, each at its pivot's entry_offset(). */
static inline uint8_t *
byte_table_chunk(const ByteTable *table, int chunk)
{
	int strip = chunk >= STRIP;

	return (uint8_t *) table->entries[chunk - strip * (table->width - STRIP)] +
		   (size_t) strip * STRIP;
}

static inline int
entry_offset(int pivot)
{
	return pivot + (pivot & -STRIP);
}

#endif /* BYTE_TABLE_H */
