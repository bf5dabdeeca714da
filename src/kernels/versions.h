/*
 * versions.h
 *	  The SIMD versions of the kernels.  Only the dispatcher may call these,
 *	  once it has checked the CPU.
 */
#ifndef VERSIONS_H
#define VERSIONS_H

#include <string.h>

#include "kernels/kernels.h"

/* The power of two that brings a magnitude into binary16's top range. */
static inline float
scale_for_halves(float magnitude)
{
	uint32_t bits;

	memcpy(&bits, &magnitude, sizeof(bits));
	bits = bits >> 23 & 0xFF;
	bits = (bits > 64 ? bits - 14 : 50) << 23;
	memcpy(&magnitude, &bits, sizeof(bits));
	return magnitude;
}

extern Kernels kernels_scalar(void);

#if defined(__x86_64__)
extern Kernels kernels_avx2(void);
extern Kernels kernels_avx512(void);
extern Kernels kernels_avx512_vnni(void);
#elif defined(__aarch64__)
extern Kernels kernels_neon(void);
#endif

#endif /* VERSIONS_H */
