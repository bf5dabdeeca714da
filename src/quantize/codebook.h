/*
 * codebook.h
 *	  All the ways in which one index's rows are coded.
 *
 * A trained code serves rows like those that it was trained on, and can be
 * arbitrarily wrong about others.  An untrained code is worse on average, but
 * errs alike for every row.  Each row gets whichever errs less, and its code
 * says which.
 */
#ifndef CODEBOOK_H
#define CODEBOOK_H

#include "quantize/quantizer.h"

/* The values are on disk. */
typedef enum CodeKind
{
	CODE_CENTRED = 0,	/* untrained, of the row as it is given */
	CODE_UNCENTRED = 1, /* untrained, of the row less Codebook.origin */
	CODE_EVEN = 2,		/* by the quantizer of an even generation */
	CODE_ODD = 3
} CodeKind;

#define CODE_KINDS 4

typedef struct Codebook
{
	int dims;
	int chunks;
	bool inner_product;
	bool bare;			 /* every code is of the newest kind, and unscaled */
	const float *origin; /* where the column's zero vector lies */
	CodeKind newest;
	const Quantizer *quantizers[CODE_KINDS]; /* NULL for those that it lacks */
	Encoder *encoder; /* the newest one's, where it has just been trained */
} Codebook;

static inline CodeKind
trained_kind(uint32_t generation)
{
	return CODE_EVEN + generation % 2;
}

static inline CodeKind
codebook_kind(const Codebook *book, const uint8_t *code)
{
	return book->bare ? book->newest
					  : code[book->chunks + CODE_KIND] % CODE_KINDS;
}

/* Can codes of this kind be scored? */
static inline bool
codebook_knows(const Codebook *book, CodeKind kind)
{
	return kind < CODE_EVEN || book->quantizers[kind] != NULL;
}

/* In all of these, "space" is code_space() bytes, aligned to 8. */
extern bool codebook_encode(const Codebook *book, const float *row,
							void *space, uint8_t *code);
extern const CodeTable *codebook_table(const Codebook *book, CodeKind kind,
									   const float *query, void *space);

#endif /* CODEBOOK_H */
