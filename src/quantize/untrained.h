/*
 * untrained.h
 *	  Codes that need no training.  Private to this folder.
 */
#ifndef UNTRAINED_H
#define UNTRAINED_H

#include "quantize/model.h"

/* Rows are coded by their difference from "base", which is zero if NULL. */
extern float untrained_error(int dims, int chunks);
extern void untrained_encode(int dims, int chunks, const float *row,
							 const float *base, void *space, uint8_t *code);
extern const CodeTable *untrained_table(int dims, int chunks,
										bool inner_product, const float *query,
										const float *base, void *space);

#endif /* UNTRAINED_H */
