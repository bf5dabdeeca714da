/*
 * codebook.c
 *	  Choosing between a row's trained and untrained codes.
 */
#include <math.h>

#include "quantize/codebook.h"
#include "quantize/untrained.h"

/*
 * Each kind that a search meets costs it a table, so a row leaves the common
 * kind only if that shrinks its squared error to this share.
 */
#define CLEAR_GAIN 0.6F

/* A row fits the quantizer up to this many times the usual squared error. */
#define FITTING_ERROR 3

/*
 * Completes the code of a row whose trained code has this squared error, by
 * naming its kind or replacing it.  Returns whether the quantizer fits the
 * row.
 */
static bool
review_code(const Codebook *book, const float *row, float error, void *space,
			uint8_t *code)
{
	float centred = kernels.dot[ELEMENT_FLOAT32](row, row, book->dims);
	float uncentred =
		kernels.l2[ELEMENT_FLOAT32](row, book->origin, 1, book->dims);
	bool centre = centred < CLEAR_GAIN * uncentred;
	float untrained = untrained_error(book->dims, book->chunks) *
					  (centre ? centred : uncentred);
	float usual = isfinite(error)
					  ? quantizer_usual_error(book->quantizers[book->newest])
					  : 0;

	if (error <= usual || CLEAR_GAIN * error <= untrained)
	{
		code[book->chunks + CODE_KIND] = book->newest;
		return error <= FITTING_ERROR * usual;
	}
	untrained_encode(book->dims, book->chunks, row,
					 centre ? NULL : book->origin, space, code);
	code[book->chunks + CODE_KIND] = centre ? CODE_CENTRED : CODE_UNCENTRED;
	return false;
}

/* Returns whether the newest quantizer fits the row.  Bare codes need one. */
bool
codebook_encode(const Codebook *book, const float *row, void *space,
				uint8_t *code)
{
	const Quantizer *quantizer = book->quantizers[book->newest];
	float error = INFINITY;

	if (book->encoder != NULL)
		error = encoder_run(book->encoder, row, code);
	else if (quantizer != NULL)
		error = quantizer_encode(quantizer, row, space, code);
	return book->bare || review_code(book, row, error, space, code);
}

/* The codebook must know the kind. */
const CodeTable *
codebook_table(const Codebook *book, CodeKind kind, const float *query,
			   void *space)
{
	if (kind >= CODE_EVEN)
		return quantizer_table(book->quantizers[kind], query, space);
	return untrained_table(book->dims, book->chunks, book->inner_product,
						   query, kind == CODE_CENTRED ? NULL : book->origin,
						   space);
}
