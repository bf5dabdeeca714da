/*
 * versions.h
 *	  The SIMD versions of the kernels.  Only the dispatcher may call these,
 *	  once it has checked the CPU.
 */
#ifndef VERSIONS_H
#define VERSIONS_H

#include "kernels/kernels.h"

/* Adding this leaves a small float's nearest integer in the last bits. */
#define ROUNDER 0x1.8p23F

/* A key is a distance with a pivot's number in its last bits. */
static inline int
pivot_of_key(uint32_t key, float *distance)
{
	uint32_t bits = key & -PIVOTS;

	memcpy(distance, &bits, sizeof(bits));
	return (int) (key % PIVOTS);
}

extern void table_sums_scalar(const ByteTable *table,
							  const uint8_t *const *codes, float step,
							  float *sums);
extern Kernels kernels_scalar(void);

#if defined(__x86_64__)
extern Kernels kernels_avx2(void);
extern Kernels kernels_avx512(void);
extern Kernels kernels_avx512_vnni(void);
#elif defined(__aarch64__)
extern Kernels kernels_neon(void);
#endif

#endif /* VERSIONS_H */
