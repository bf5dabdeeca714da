/*
 * avx512.c
 *	  The kernels for x86-64 with AVX-512, with and without VNNI and VBMI.
 */
#include "kernels/versions.h"

#if defined(__x86_64__)

#include <immintrin.h>

#define FEATURES "avx2,fma,f16c,avx512f,avx512bw,avx512dq,avx512vl"

#define TARGET __attribute__((target(FEATURES)))
#define TARGET_VNNI __attribute__((target(FEATURES ",avx512vnni")))
#define TARGET_VBMI __attribute__((target(FEATURES ",avx512vbmi")))
#define INLINE TARGET static inline __attribute__((always_inline))
#define LANES 16

typedef __m512 Lanes;

INLINE Lanes
splat(float x)
{
	return _mm512_set1_ps(x);
}

INLINE Lanes
load(Element element, const void *address)
{
	if (element == ELEMENT_FLOAT16)
		return _mm512_cvtph_ps(_mm256_loadu_si256(address));
	if (element == ELEMENT_INT8)
		return _mm512_cvtepi32_ps(
			_mm512_cvtepi8_epi32(_mm_loadu_si128(address)));
	if (element == ELEMENT_INT16)
		return _mm512_cvtepi32_ps(
			_mm512_cvtepi16_epi32(_mm256_loadu_si256(address)));
	return _mm512_loadu_ps(address);
}

INLINE Lanes
load_few(Element element, const void *address, int count)
{
	__mmask16 mask = (1U << count) - 1;

	if (element == ELEMENT_FLOAT16)
		return _mm512_cvtph_ps(_mm256_maskz_loadu_epi16(mask, address));
	if (element == ELEMENT_INT8)
		return _mm512_cvtepi32_ps(
			_mm512_cvtepi8_epi32(_mm_maskz_loadu_epi8(mask, address)));
	if (element == ELEMENT_INT16)
		return _mm512_cvtepi32_ps(
			_mm512_cvtepi16_epi32(_mm256_maskz_loadu_epi16(mask, address)));
	return _mm512_maskz_loadu_ps(mask, address);
}

INLINE void
store_few(float *out, Lanes a, int count)
{
	_mm512_mask_storeu_ps(out, (1U << count) - 1, a);
}

INLINE void
store_last_bytes(uint8_t *out, const Lanes *a)
{
	_mm_storeu_si128((void *) out, _mm512_cvtepi32_epi8((__m512i) a[0]));
}

INLINE Lanes
fused(Lanes a, Lanes b, Lanes c)
{
	return _mm512_fmadd_ps(a, b, c);
}

INLINE Lanes
magnitudes(Lanes a)
{
	return _mm512_abs_ps(a);
}

INLINE Lanes
lesser(Lanes a, Lanes b)
{
	return _mm512_min_ps(a, b);
}

INLINE float
total(Lanes a)
{
	return _mm512_reduce_add_ps(a);
}

INLINE float
least(Lanes a)
{
	return _mm512_reduce_min_ps(a);
}

INLINE unsigned
equal_lanes(Lanes a, Lanes b)
{
	return _mm512_cmp_ps_mask(a, b, _CMP_EQ_OQ);
}

typedef uint32_t Words __attribute__((vector_size(sizeof(Lanes))));

INLINE Words
lesser_words(Words a, Words b)
{
	return (Words) _mm512_min_epu32((__m512i) a, (__m512i) b);
}

INLINE uint32_t
least_word(Words a)
{
	return _mm512_reduce_min_epu32((__m512i) a);
}

#include "kernels/simd_template.h"
#include "kernels/tile_template.h"

#define BYTE_LANES 64

/* The totals of four vectors, for little more than the cost of one. */
INLINE __m128i
four_totals(const __m512i *v)
{
	__m512i low = _mm512_add_epi32(_mm512_unpacklo_epi32(v[0], v[1]),
								   _mm512_unpackhi_epi32(v[0], v[1]));
	__m512i high = _mm512_add_epi32(_mm512_unpacklo_epi32(v[2], v[3]),
									_mm512_unpackhi_epi32(v[2], v[3]));
	__m512i all = _mm512_add_epi32(_mm512_unpacklo_epi64(low, high),
								   _mm512_unpackhi_epi64(low, high));
	__m256i half = _mm256_add_epi32(_mm512_castsi512_si256(all),
									_mm512_extracti64x4_epi64(all, 1));

	return _mm_add_epi32(_mm256_castsi256_si128(half),
						 _mm256_extracti128_si256(half, 1));
}

/*
 * The instruction takes one side unsigned, so we add 128 to each row, and
 * start each sum from -128 times the sum of a.
 */
TARGET_VNNI static void
dot_int8_many(const int8_t *a, const int8_t *base, size_t stride,
			  const uint32_t *ids, int count, int n, int32_t *out)
{
	int last = (n - 1) / BYTE_LANES * BYTE_LANES;
	__mmask64 mask = UINT64_MAX >> (last + BYTE_LANES - n);
	__m512i bias = _mm512_set1_epi8(-128);
	__m512i tail = _mm512_maskz_loadu_epi8(mask, a + last);
	__m512i start = _mm512_dpbusd_epi32(_mm512_setzero_si512(), bias, tail);

	for (int i = 0; i < last; i += BYTE_LANES)
		start = _mm512_dpbusd_epi32(start, bias, _mm512_loadu_si512(a + i));
	start = _mm512_sub_epi32(_mm512_setzero_si512(), start);

	for (int j = 0; j < count; j += 4)
	{
		int rows = count - j < 4 ? count - j : 4;
		const int8_t *b[4];
		__m512i sums[4];

		UNROLLED
		for (int s = 0; s < 4; s++)
		{
			b[s] = base + ids[s < rows ? j + s : j] * stride;
			sums[s] = _mm512_dpbusd_epi32(
				start, bias ^ _mm512_maskz_loadu_epi8(mask, b[s] + last),
				tail);
		}
		for (int i = 0; i < last; i += BYTE_LANES)
		{
			UNROLLED
			for (int s = 0; s < 4; s++)
				sums[s] = _mm512_dpbusd_epi32(
					sums[s], bias ^ _mm512_loadu_si512(b[s] + i),
					_mm512_loadu_si512(a + i));
		}
		_mm_mask_storeu_epi32(out + j, (1U << rows) - 1, four_totals(sums));
	}
}

/* Half of "a" against "count" tiles, one or two.  "starts" undo the bias. */
TARGET_VNNI static inline __attribute__((always_inline)) void
byte_half_tile(const TileWords *a, int first, Sums starts, const TileWords *b,
			   int count, int words, float *out, size_t stride)
{
	__m512i bias = _mm512_set1_epi8(-128);
	Sums sums[TILE / 2][2];

	UNROLLED
	for (int s = 0; s < TILE / 2; s++)
		sums[s][0] = sums[s][1] = (Sums) _mm512_set1_epi32(starts[first + s]);
	for (int w = TILE_HEAD; w < words; w++)
	{
		__m512i left = bias ^ _mm512_loadu_si512(b + w);
		__m512i right = bias ^ _mm512_loadu_si512(b + (count - 1) * words + w);

		UNROLLED
		for (int s = 0; s < TILE / 2; s++)
		{
			__m512i word = _mm512_set1_epi32(word_at(a + w, first + s));

			sums[s][0] =
				(Sums) _mm512_dpbusd_epi32((__m512i) sums[s][0], left, word);
			sums[s][1] =
				(Sums) _mm512_dpbusd_epi32((__m512i) sums[s][1], right, word);
		}
	}
	UNROLLED
	for (int s = 0; s < TILE / 2; s++)
	{
		float *row = out + (first + s) * stride;

		store_byte_distances(a, first + s, b, 0, sums[s][0], row);
		if (count == 2)
			store_byte_distances(a, first + s, b + words, 0, sums[s][1],
								 row + TILE);
	}
}

TARGET_VNNI static void
byte_tiles(const TileWords *a, const TileWords *b, int count, int words,
		   float *out, size_t stride)
{
	__m512i excess = _mm512_setzero_si512();

	for (int w = TILE_HEAD; w < words; w++)
		excess = _mm512_dpbusd_epi32(excess, _mm512_set1_epi8(-128),
									 _mm512_loadu_si512(a + w));
	for (; count >= 2; count -= 2, b += 2 * words, out += 2 * TILE)
		for (int first = 0; first < TILE; first += TILE / 2)
			byte_half_tile(a, first, -(Sums) excess, b, 2, words, out, stride);
	for (int first = 0; first < TILE && count == 1; first += TILE / 2)
		byte_half_tile(a, first, -(Sums) excess, b, 1, words, out, stride);
}

/* Both strips of STRIP codes, and then those of the next STRIP. */
typedef __m512i Strips;

#define ROUND_CODES (2 * STRIP)

INLINE __m256i
both_strips(const uint8_t *code, int first, int second)
{
	return _mm256_loadu2_m128i((const void *) (code + second),
							   (const void *) (code + first));
}

INLINE Strips
load_strips(const uint8_t *const *codes, int first, int second)
{
	return _mm512_inserti64x4(
		_mm512_castsi256_si512(both_strips(codes[0], first, second)),
		both_strips(codes[STRIP], first, second), 1);
}

/* A permutation reaches a quarter of the entries, by a byte's low 7 bits. */
TARGET_VBMI static inline Strips
look_up(const uint8_t (*entries)[2][STRIP], Strips pivots)
{
	Strips strips = _mm512_maskz_set1_epi8(0xFFFF0000FFFF0000, STRIP);
	Strips offsets =
		_mm512_add_epi8(pivots, pivots & _mm512_set1_epi8(-STRIP)) | strips;
	__mmask64 odd = _mm512_test_epi8_mask(pivots, _mm512_set1_epi8(0x40));
	Strips found[4];

	UNROLLED
	for (int i = 0; i < 4; i++, entries += 4)
		found[i] =
			_mm512_permutex2var_epi8(_mm512_load_si512(entries), offsets,
									 _mm512_load_si512(entries + 2));
	return _mm512_mask_blend_epi8(
		_mm512_movepi8_mask(pivots),
		_mm512_mask_blend_epi8(odd, found[0], found[1]),
		_mm512_mask_blend_epi8(odd, found[2], found[3]));
}

TARGET_VBMI static void
strip_sums(const ByteTable *table, const Strips *pivots, uint16_t *out)
{
	__m512i pairs = _mm512_setzero_si512();
	__m512i odd = pairs;
	__m512i even;

	UNROLLED_STRIP
	for (int place = 0; place < STRIP; place++)
	{
		Strips found = look_up(table->entries[place], pivots[place]);

		pairs = _mm512_add_epi16(pairs, found);
		odd = _mm512_add_epi16(odd, _mm512_srli_epi16(found, 8));
	}
	even = _mm512_sub_epi16(pairs, _mm512_slli_epi16(odd, 8));
	pairs = _mm512_unpacklo_epi16(even, odd);
	odd = _mm512_unpackhi_epi16(even, odd);
	_mm512_storeu_si512(
		out, _mm512_add_epi16(
				 _mm512_mask_shuffle_i64x2(pairs, 0xCC, odd, odd, 0xA0),
				 _mm512_mask_shuffle_i64x2(odd, 0x33, pairs, pairs, 0xF5)));
}

#define zip_low _mm512_unpacklo_epi8
#define zip_high _mm512_unpackhi_epi8

#include "kernels/table_template.h"

INLINE void
unpack_block(const CompactBlock *block, int8_t *out)
{
	__m256i pairs = _mm256_loadu_si256((const void *) block->levels);
	__m512i levels = _mm512_inserti64x4(_mm512_castsi256_si512(pairs),
										_mm256_srli_epi16(pairs, 4), 1);
	__m512i found =
		_mm512_shuffle_epi8(_mm512_broadcast_i32x4(_mm_loadu_si128(
								(const void *) compact_magnitudes)),
							levels & _mm512_set1_epi8(15));
	__mmask64 negative;

	memcpy(&negative, block->negative, sizeof(negative));
	_mm512_storeu_si512(
		out,
		_mm512_mask_sub_epi8(found, negative, _mm512_setzero_si512(), found));
}

#include "kernels/entry_points.h"

Kernels
kernels_avx512_vnni(void)
{
	Kernels version = KERNELS_NAMED("avx512-vnni");

	if (!__builtin_cpu_supports("avx512vbmi"))
		version.table_sums = kernels_avx2().table_sums;
	return version;
}

Kernels
kernels_avx512(void)
{
	Kernels version = KERNELS_NAMED("avx512");

	version.dot_int8_many = kernels_avx2().dot_int8_many;
	version.byte_tiles = kernels_avx2().byte_tiles;
	version.table_sums = kernels_avx2().table_sums;
	return version;
}

#endif /* __x86_64__ */
