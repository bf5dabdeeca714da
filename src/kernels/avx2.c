/*
 * avx2.c
 *	  The kernels for x86-64 with AVX2, FMA and F16C.
 */
#include "kernels/versions.h"

#if defined(__x86_64__)

#include <immintrin.h>
#include <string.h>

#define TARGET __attribute__((target("avx2,fma,f16c")))
#define INLINE TARGET static inline __attribute__((always_inline))
#define LANES 8

typedef __m256 Lanes;

INLINE Lanes
splat(float x)
{
	return _mm256_set1_ps(x);
}

INLINE Lanes
load(Element element, const void *address)
{
	if (element == ELEMENT_FLOAT16)
		return _mm256_cvtph_ps(_mm_loadu_si128(address));
	if (element == ELEMENT_INT8)
		return _mm256_cvtepi32_ps(
			_mm256_cvtepi8_epi32(_mm_loadu_si64(address)));
	return _mm256_loadu_ps(address);
}

INLINE Lanes
load_few(Element element, const void *address, int count)
{
	char padded[sizeof(Lanes)] = {0};

	memcpy(padded, address, count * element_size(element));
	return load(element, padded);
}

INLINE void
store_few(float *out, Lanes a, int count)
{
	memcpy(out, &a, count * sizeof(float));
}

INLINE void
store_last_bytes(uint8_t *out, const Lanes *a)
{
	__m256i last = _mm256_set1_epi32(UINT8_MAX);
	__m256i words = _mm256_permute4x64_epi64(
		_mm256_packus_epi32((__m256i) a[0] & last, (__m256i) a[1] & last),
		_MM_SHUFFLE(3, 1, 2, 0));

	_mm_storeu_si128((void *) out,
					 _mm_packus_epi16(_mm256_castsi256_si128(words),
									  _mm256_extracti128_si256(words, 1)));
}

INLINE Lanes
fused(Lanes a, Lanes b, Lanes c)
{
	return _mm256_fmadd_ps(a, b, c);
}

INLINE Lanes
magnitudes(Lanes a)
{
	return _mm256_andnot_ps(splat(-0.0f), a);
}

INLINE Lanes
lesser(Lanes a, Lanes b)
{
	return _mm256_min_ps(a, b);
}

INLINE float
total(Lanes a)
{
	__m128 x =
		_mm_add_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps(a, 1));

	x = _mm_add_ps(x, _mm_movehl_ps(x, x));
	return _mm_cvtss_f32(_mm_add_ss(x, _mm_movehdup_ps(x)));
}

INLINE float
least(Lanes a)
{
	__m128 x =
		_mm_min_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps(a, 1));

	x = _mm_min_ps(x, _mm_movehl_ps(x, x));
	return _mm_cvtss_f32(_mm_min_ss(x, _mm_movehdup_ps(x)));
}

INLINE unsigned
equal_lanes(Lanes a, Lanes b)
{
	return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_EQ_OQ));
}

typedef uint32_t Words __attribute__((vector_size(sizeof(Lanes))));

INLINE Words
lesser_words(Words a, Words b)
{
	return (Words) _mm256_min_epu32((__m256i) a, (__m256i) b);
}

INLINE uint32_t
least_word(Words a)
{
	__m128i x = _mm_min_epu32(_mm256_castsi256_si128((__m256i) a),
							  _mm256_extracti128_si256((__m256i) a, 1));

	x = _mm_min_epu32(x, _mm_unpackhi_epi64(x, x));
	return _mm_cvtsi128_si32(_mm_min_epu32(x, _mm_srli_epi64(x, 32)));
}

#include "kernels/simd_template.h"
#include "kernels/tile_template.h"

#define BYTE_LANES 32

INLINE __m256i
load_bytes(const void *address)
{
	return _mm256_loadu_si256(address);
}

/*
 * The instruction takes one side unsigned, so a's signs move to b.  It cannot
 * saturate, since no element is -128.
 */
INLINE __m256i
byte_products(__m256i a, __m256i b)
{
	__m256i pairs =
		_mm256_maddubs_epi16(_mm256_abs_epi8(a), _mm256_sign_epi8(b, a));

	return _mm256_madd_epi16(pairs, _mm256_set1_epi16(1));
}

TARGET static void
dot_int8_many(const int8_t *a, const int8_t *base, size_t stride,
			  const uint32_t *ids, int count, int n, int32_t *out)
{
	int8_t padded[BYTE_LANES] = {0};
	int last = n - BYTE_LANES;
	int overlap = (BYTE_LANES - n % BYTE_LANES) % BYTE_LANES;
	__m256i tail;

	if (last < 0)
	{
		kernels_scalar().dot_int8_many(a, base, stride, ids, count, n, out);
		return;
	}

	/* The last load overlaps the one before; zeros in a cancel the overlap. */
	memcpy(padded + overlap, a + last + overlap, BYTE_LANES - overlap);
	tail = load_bytes(padded);

	for (int j = 0; j < count; j++)
	{
		const int8_t *b = base + ids[j] * stride;
		__m256i sum = byte_products(tail, load_bytes(b + last));
		__m128i x;

		for (int i = 0; i < last; i += BYTE_LANES)
			sum = _mm256_add_epi32(
				sum, byte_products(load_bytes(a + i), load_bytes(b + i)));
		x = _mm_add_epi32(_mm256_castsi256_si128(sum),
						  _mm256_extracti128_si256(sum, 1));
		x = _mm_add_epi32(x, _mm_unpackhi_epi64(x, x));
		out[j] = _mm_cvtsi128_si32(x) + _mm_extract_epi32(x, 1);
	}
}

TARGET static void
byte_tiles(const TileWords *a, const TileWords *b, int count, int words,
		   float *out, size_t stride)
{
	for (; count > 0; count--, b += words, out += TILE)
		for (int j = 0; j < TILE; j += LANES)
			for (int i = 0; i < TILE; i += WIDE_STREAMS)
			{
				Sums sums[WIDE_STREAMS] = {0};

				for (int w = TILE_HEAD; w < words; w++)
				{
					UNROLLED
					for (int s = 0; s < WIDE_STREAMS; s++)
						sums[s] += (Sums) byte_products(
							load_bytes(b[w].bytes[j]),
							_mm256_set1_epi32(word_at(a + w, i + s)));
				}
				UNROLLED
				for (int s = 0; s < WIDE_STREAMS; s++)
					store_byte_distances(a, i + s, b, j, sums[s],
										 out + (i + s) * stride + j);
			}
}

typedef __m256i Strips;

INLINE Strips
load_strips(const uint8_t *first, const uint8_t *second)
{
	return _mm256_loadu2_m128i((const void *) second, (const void *) first);
}

/* A shuffle gives zero where the top bit is set, and a blend goes by it. */
INLINE Strips
look_up(const uint8_t (*entries)[2][STRIP], Strips pivots)
{
	Strips flipped = pivots ^ _mm256_set1_epi8(INT8_MIN);
	Strips found[8];

	UNROLLED
	for (int i = 0; i < 8; i++)
		found[i] = _mm256_shuffle_epi8(load_bytes(entries[i]), pivots) |
				   _mm256_shuffle_epi8(load_bytes(entries[i + 8]), flipped);
	UNROLLED
	for (int bit = 4; bit > 0; bit /= 2)
	{
		pivots = _mm256_add_epi8(pivots, pivots);
		UNROLLED
		for (int i = 0; i < bit; i++)
			found[i] = _mm256_blendv_epi8(found[i], found[i + bit], pivots);
	}
	return found[0];
}

/* Sums STRIP codes' entries, given a register for each place in a strip. */
INLINE void
strip_sums(const ByteTable *table, const Strips *pivots, uint16_t *out)
{
	__m256i pairs = _mm256_setzero_si256();
	__m256i odd = pairs;
	__m256i even;

	for (int place = 0; place < STRIP; place++)
	{
		Strips found = look_up(table->entries[place], pivots[place]);

		pairs = _mm256_add_epi16(pairs, found);
		odd = _mm256_add_epi16(odd, _mm256_srli_epi16(found, 8));
	}
	even = _mm256_sub_epi16(pairs, _mm256_slli_epi16(odd, 8));
	pairs = _mm256_unpacklo_epi16(even, odd);
	odd = _mm256_unpackhi_epi16(even, odd);
	_mm256_storeu_si256(
		(void *) out,
		_mm256_add_epi16(_mm256_permute2x128_si256(pairs, odd, 0x20),
						 _mm256_permute2x128_si256(pairs, odd, 0x31)));
}

#define zip_low _mm256_unpacklo_epi8
#define zip_high _mm256_unpackhi_epi8

#include "kernels/table_template.h"

#include "kernels/entry_points.h"

void
table_sums_avx2(const ByteTable *table, const uint8_t *const *codes,
				uint16_t *out)
{
	table_sums(table, codes, out);
}

Kernels
kernels_avx2(void)
{
	return (Kernels) KERNELS_NAMED("avx2");
}

#endif /* __x86_64__ */
