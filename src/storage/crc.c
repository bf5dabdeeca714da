/*
 * crc.c
 *	  The server's CRC-32C, sooner.
 *
 * Every node that is read is checked, and each step of the server's loop waits
 * for the one before.  So on x86-64 we run through several stretches side by
 * side.  A CRC is linear: that of two stretches is the second's, plus what the
 * first's becomes after as many zeros as the second is long.
 */
#include "postgres.h"

#include "storage/crc.h"

#if defined(__x86_64__)

#include <immintrin.h>

#define STRETCHES 4

/* For fewer bytes, joining the stretches takes what they save. */
#define LEAST_SIZE 192

#define TARGET __attribute__((target("sse4.2,pclmul")))

/* What a CRC becomes after n words of zeros, given x^(64n - 33). */
TARGET static inline uint64
skip_zeros(uint64 crc, uint64 power)
{
	return _mm_crc32_u64(0, _mm_cvtsi128_si64(_mm_clmulepi64_si128(
								_mm_cvtsi64_si128((int64) crc),
								_mm_cvtsi64_si128((int64) power), 0)));
}

/* Each stretch has "length" bytes, a positive multiple of 8. */
TARGET static pg_crc32c
extend_by_stretches(pg_crc32c crc, const char *data, Size length)
{
	uint64 sums[STRETCHES] = {crc};
	uint64 next_power = 1; /* x^31, as the bits are reflected */
	uint64 power = 0;

	for (Size offset = 0; offset < length; offset += sizeof(uint64))
	{
#pragma GCC unroll 4
		for (int i = 0; i < STRETCHES; i++)
		{
			uint64 word;

			memcpy(&word, data + i * length + offset, sizeof(word));
			sums[i] = _mm_crc32_u64(sums[i], word);
		}
		power = next_power;
		next_power = _mm_crc32_u64(power, 0);
	}
#pragma GCC unroll 4
	for (int i = 1; i < STRETCHES; i++)
		sums[i] ^= skip_zeros(sums[i - 1], power);
	return (pg_crc32c) sums[STRETCHES - 1];
}

#endif /* __x86_64__ */

/* Returns what COMP_CRC32C() would leave in "crc". */
pg_crc32c
crc_extend(pg_crc32c crc, const void *data, Size size)
{
	Size done = 0;

#if defined(__x86_64__)
	if (size >= LEAST_SIZE && __builtin_cpu_supports("sse4.2") &&
		__builtin_cpu_supports("pclmul"))
	{
		done = size - size % (STRETCHES * sizeof(uint64));
		crc = extend_by_stretches(crc, data, done / STRETCHES);
	}
#endif
	COMP_CRC32C(crc, (const char *) data + done, size - done);
	return crc;
}
