/*
 * kernels.h
 *	  Distance and table kernels, chosen at run time for the CPU.
 *
 * Kernels accept any length from 1 and any alignment, and read nothing past
 * the end of an array.  Versions may add in different orders, so their float
 * results differ in the last bits.
 */
#ifndef KERNELS_H
#define KERNELS_H

#include <stddef.h>
#include <stdint.h>

/* How a vector's elements are stored.  The values are on disk. */
typedef enum Element
{
	ELEMENT_FLOAT32 = 0,
	ELEMENT_FLOAT16 = 1,
	ELEMENT_INT8 = 2 /* -127 .. 127 */
} Element;

#define ELEMENT_KINDS 3

static inline size_t
element_size(Element element)
{
	return (size_t) 4 >> element;
}

typedef struct Kernels
{
	const char *name; /* scalar, avx2, avx512 or neon */

	/* The sum of (q[i] - scale * v[i])^2, for each Element of v. */
	float (*l2[ELEMENT_KINDS])(const float *q, const void *v, float scale,
							   int n);

	/* The sum of q[i] * v[i]. */
	float (*dot[ELEMENT_KINDS])(const float *q, const void *v, int n);

	/* out[i] = scale * v[i] */
	void (*widen[ELEMENT_KINDS])(const void *v, float scale, float *out,
								 int n);

	/*
	 * out[j] is the dot product of a with the n elements that start at
	 * base + ids[j] * stride.  The caller prefetches.
	 */
	void (*dot_int8_many)(const int8_t *a, const int8_t *base, size_t stride,
						  const uint32_t *ids, int count, int n, int32_t *out);
} Kernels;

/* The scalar twin until kernels_select() has run. */
extern Kernels kernels;

/* Points "kernels" at the best version that this CPU runs. */
extern void kernels_select(void);

/* IEEE binary16, rounded to nearest even; too large a value is infinite. */
extern uint16_t half_from_float(float value);
extern float float_from_half(uint16_t half);

#endif /* KERNELS_H */
