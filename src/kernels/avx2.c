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
	if (element == ELEMENT_INT16)
		return _mm256_cvtepi32_ps(
			_mm256_cvtepi16_epi32(_mm_loadu_si128(address)));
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

	for (int j = 0; j < count; j += 4)
	{
		const int8_t *b[4];
		__m256i sums[4];
		__m128i totals;

		UNROLLED
		for (int s = 0; s < 4; s++)
		{
			b[s] = base + ids[j + s < count ? j + s : j] * stride;
			sums[s] = byte_products(tail, load_bytes(b[s] + last));
		}
		for (int i = 0; i < last; i += BYTE_LANES)
		{
			UNROLLED
			for (int s = 0; s < 4; s++)
				sums[s] = _mm256_add_epi32(
					sums[s],
					byte_products(load_bytes(a + i), load_bytes(b[s] + i)));
		}
		sums[0] = _mm256_hadd_epi32(_mm256_hadd_epi32(sums[0], sums[1]),
									_mm256_hadd_epi32(sums[2], sums[3]));
		totals = _mm_add_epi32(_mm256_castsi256_si128(sums[0]),
							   _mm256_extracti128_si256(sums[0], 1));
		if (j + 4 <= count)
			memcpy(out + j, &totals, sizeof(totals));
		else
			memcpy(out + j, &totals, (count - j) * sizeof(int32_t));
	}
}

/* Vectors of "a" that are measured together. */
#define BYTE_STREAMS 4

/* Adds products of unsigned and signed bytes to sums that may wrap around. */
INLINE __m256i
add_pairs(__m256i sums, __m256i biased, __m256i bytes)
{
	return _mm256_add_epi16(sums, _mm256_maddubs_epi16(biased, bytes));
}

/*
 * Adds to "dots" the products of some vectors of "a" with the tile "b", over a
 * segment.  Adding 128 makes b unsigned, and "starts" undo that.
 */
INLINE void
add_segment(const TileWords *a, int first, const TileWords *b, int words,
			const TileWords *starts, __m256i dots[BYTE_STREAMS][2])
{
	__m256i bias = _mm256_set1_epi8(INT8_MIN);
	__m256i sums[BYTE_STREAMS][2];

	UNROLLED
	for (int s = 0; s < BYTE_STREAMS; s++)
		sums[s][0] = sums[s][1] =
			_mm256_set1_epi32(word_at(starts, first + s));
	for (int w = 0; w < words; w++)
	{
		__m256i left = bias ^ load_bytes(b[w].bytes[0]);
		__m256i right = bias ^ load_bytes(b[w].bytes[LANES]);

		UNROLLED
		for (int s = 0; s < BYTE_STREAMS; s++)
		{
			__m256i word = _mm256_set1_epi32(word_at(a + w, first + s));

			sums[s][0] = add_pairs(sums[s][0], left, word);
			sums[s][1] = add_pairs(sums[s][1], right, word);
		}
	}
	UNROLLED
	for (int s = 0; s < 2 * BYTE_STREAMS; s++)
		dots[s / 2][s % 2] = _mm256_add_epi32(
			dots[s / 2][s % 2],
			_mm256_madd_epi16(sums[s / 2][s % 2], _mm256_set1_epi16(1)));
}

static inline int
segment_length(int first, int words)
{
	return words - first < SEGMENT ? words - first : SEGMENT;
}

/* For each segment, what the bias adds to the sums of "a", negated. */
INLINE void
find_starts(const TileWords *a, int words, TileWords *starts)
{
	for (int w = TILE_HEAD; w < words; w += SEGMENT, starts++)
		for (int i = 0; i < TILE; i += LANES)
		{
			__m256i sums = _mm256_setzero_si256();

			for (int k = 0; k < segment_length(w, words); k++)
				sums = add_pairs(sums, _mm256_set1_epi8(INT8_MIN),
								 load_bytes(a[w + k].bytes[i]));
			_mm256_storeu_si256(
				(void *) starts->bytes[i],
				_mm256_sub_epi16(_mm256_setzero_si256(), sums));
		}
}

TARGET static void
byte_tiles(const TileWords *a, const TileWords *b, int count, int words,
		   float *out, size_t stride)
{
	TileWords starts[MAX_TILE_WORDS / SEGMENT + 1];

	find_starts(a, words, starts);
	for (; count > 0; count--, b += words, out += TILE)
		for (int i = 0; i < TILE; i += BYTE_STREAMS)
		{
			const TileWords *start = starts;
			__m256i dots[BYTE_STREAMS][2] = {0};

			for (int w = TILE_HEAD; w < words; w += SEGMENT)
				add_segment(a + w, i, b + w, segment_length(w, words), start++,
							dots);
			UNROLLED
			for (int s = 0; s < 2 * BYTE_STREAMS; s++)
				store_byte_distances(
					a, i + s / 2, b, s % 2 * LANES, (Sums) dots[s / 2][s % 2],
					out + (i + s / 2) * stride + (size_t) s % 2 * LANES);
		}
}

typedef __m256i Strips;

#define ROUND_CODES STRIP

INLINE Strips
load_strips(const uint8_t *const *codes, int first, int second)
{
	return _mm256_loadu2_m128i((const void *) (*codes + second),
							   (const void *) (*codes + first));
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

/* Each sign goes to its byte, where a mask picks its bit. */
INLINE void
unpack_block(const CompactBlock *block, int8_t *out)
{
	__m256i magnitudes = _mm256_broadcastsi128_si256(
		_mm_loadu_si128((const void *) compact_magnitudes));
	__m256i bits = _mm256_set1_epi64x((int64_t) 0x8040201008040201);
	__m256i places = _mm256_setr_epi64x(
		0, 0x0101010101010101, 0x0202020202020202, 0x0303030303030303);
	__m256i signs = _mm256_broadcastq_epi64(_mm_loadu_si64(block->negative));
	__m256i levels = load_bytes(block->levels);

	UNROLLED
	for (int i = 0; i < COMPACT_BLOCK; i += BYTE_LANES)
	{
		__m256i found =
			_mm256_shuffle_epi8(magnitudes, levels & _mm256_set1_epi8(15));
		__m256i negative =
			_mm256_cmpeq_epi8(_mm256_shuffle_epi8(signs, places) & bits, bits);

		_mm256_storeu_si256((void *) (out + i),
							_mm256_sub_epi8(found ^ negative, negative));
		levels = _mm256_srli_epi16(levels, 4);
		signs = _mm256_srli_epi64(signs, BYTE_LANES);
	}
}

#include "kernels/entry_points.h"

Kernels
kernels_avx2(void)
{
	return (Kernels) KERNELS_NAMED("avx2");
}

#endif /* __x86_64__ */
