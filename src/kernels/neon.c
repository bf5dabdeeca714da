/*
 * neon.c
 *	  The kernels for AArch64, where every CPU has NEON.
 */
#include "kernels/versions.h"

#if defined(__aarch64__)

#include <arm_neon.h>
#include <string.h>

#define TARGET
#define INLINE TARGET static inline __attribute__((always_inline))
#define LANES 4

typedef float32x4_t Lanes;

INLINE Lanes
splat(float x)
{
	return vdupq_n_f32(x);
}

INLINE Lanes
load(Element element, const void *address)
{
	uint64_t bits = 0;
	Lanes floats;

	if (element == ELEMENT_FLOAT32)
	{
		memcpy(&floats, address, sizeof(floats));
		return floats;
	}
	memcpy(&bits, address, LANES * element_size(element));
	if (element == ELEMENT_FLOAT16)
		return vcvt_f32_f16(vcreate_f16(bits));
	if (element == ELEMENT_INT16)
		return vcvtq_f32_s32(vmovl_s16(vcreate_s16(bits)));
	return vcvtq_f32_s32(vmovl_s16(vget_low_s16(vmovl_s8(vcreate_s8(bits)))));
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
	vst1q_u8(out, vuzp1q_u8(vuzp1q_u8((uint8x16_t) a[0], (uint8x16_t) a[1]),
							vuzp1q_u8((uint8x16_t) a[2], (uint8x16_t) a[3])));
}

INLINE Lanes
fused(Lanes a, Lanes b, Lanes c)
{
	return vfmaq_f32(c, a, b);
}

INLINE Lanes
magnitudes(Lanes a)
{
	return vabsq_f32(a);
}

INLINE Lanes
lesser(Lanes a, Lanes b)
{
	return vminq_f32(a, b);
}

INLINE float
total(Lanes a)
{
	return vaddvq_f32(a);
}

INLINE float
least(Lanes a)
{
	return vminvq_f32(a);
}

INLINE unsigned
equal_lanes(Lanes a, Lanes b)
{
	const uint32x4_t bits = {1, 2, 4, 8};

	return vaddvq_u32(vandq_u32(vceqq_f32(a, b), bits));
}

typedef uint32_t Words __attribute__((vector_size(sizeof(Lanes))));

INLINE Words
lesser_words(Words a, Words b)
{
	return (Words) vminq_u32((uint32x4_t) a, (uint32x4_t) b);
}

INLINE uint32_t
least_word(Words a)
{
	return vminvq_u32((uint32x4_t) a);
}

#include "kernels/simd_template.h"
#include "kernels/tile_template.h"

#define BYTE_LANES 16

/* Two products fit in 16 bits, since no element is -128. */
static void
dot_int8_many(const int8_t *a, const int8_t *base, size_t stride,
			  const uint32_t *ids, int count, int n, int32_t *out)
{
	for (int j = 0; j < count; j++)
	{
		const int8_t *b = base + ids[j] * stride;
		int32x4_t sums = vdupq_n_s32(0);
		int32_t sum;
		int i = 0;

		for (; i + BYTE_LANES <= n; i += BYTE_LANES)
		{
			int8x16_t x = vld1q_s8(a + i);
			int8x16_t y = vld1q_s8(b + i);
			int16x8_t low = vmull_s8(vget_low_s8(x), vget_low_s8(y));

			sums = vpadalq_s16(sums, vmlal_high_s8(low, x, y));
		}
		for (sum = vaddvq_s32(sums); i < n; i++)
			sum += a[i] * b[i];
		out[j] = sum;
	}
}

/* Each sum of "low" and "high" covers half a word, of two vectors each. */
static void
byte_tiles(const TileWords *a, const TileWords *b, int count, int words,
		   float *out, size_t stride)
{
	for (; count > 0; count--, b += words, out += TILE)
		for (int j = 0; j < TILE; j += LANES)
			for (int i = 0; i < TILE; i += WIDE_STREAMS)
			{
				int32x4_t low[WIDE_STREAMS] = {0};
				int32x4_t high[WIDE_STREAMS] = {0};

				for (int w = TILE_HEAD; w < words; w++)
				{
					int8x16_t y = vld1q_s8((const int8_t *) &b[w] + 4 * j);

					UNROLLED
					for (int s = 0; s < WIDE_STREAMS; s++)
					{
						int8x16_t x = vreinterpretq_s8_s32(
							vdupq_n_s32(word_at(a + w, i + s)));

						low[s] = vpadalq_s16(
							low[s], vmull_s8(vget_low_s8(x), vget_low_s8(y)));
						high[s] = vpadalq_s16(high[s], vmull_high_s8(x, y));
					}
				}
				UNROLLED
				for (int s = 0; s < WIDE_STREAMS; s++)
					store_byte_distances(a, i + s, b, j,
										 (Sums) vpaddq_s32(low[s], high[s]),
										 out + (i + s) * stride + j);
			}
}

typedef uint8x16x2_t Strips;

#define ROUND_CODES STRIP

INLINE Strips
load_strips(const uint8_t *const *codes, int first, int second)
{
	return (Strips) {{vld1q_u8(*codes + first), vld1q_u8(*codes + second)}};
}

INLINE Strips
zip_low(Strips a, Strips b)
{
	return (Strips) {
		{vzip1q_u8(a.val[0], b.val[0]), vzip1q_u8(a.val[1], b.val[1])}};
}

INLINE Strips
zip_high(Strips a, Strips b)
{
	return (Strips) {
		{vzip2q_u8(a.val[0], b.val[0]), vzip2q_u8(a.val[1], b.val[1])}};
}

/* An instruction looks up 64 entries, and gives zero beyond them. */
INLINE uint8x16_t
look_up(const uint8_t (*entries)[2][STRIP], int strip, uint8x16_t pivots)
{
	uint8x16_t found = vdupq_n_u8(0);

	UNROLLED
	for (int i = 0; i < PIVOTS / STRIP; i += 4, pivots -= 4 * STRIP)
	{
		uint8x16x4_t part = {{vld1q_u8(entries[i][strip]),
							  vld1q_u8(entries[i + 1][strip]),
							  vld1q_u8(entries[i + 2][strip]),
							  vld1q_u8(entries[i + 3][strip])}};

		found |= vqtbl4q_u8(part, pivots);
	}
	return found;
}

INLINE void
strip_sums(const ByteTable *table, const Strips *pivots, uint16_t *out)
{
	uint16x8_t low = vdupq_n_u16(0);
	uint16x8_t high = low;

	for (int place = 0; place < STRIP; place++)
	{
		uint8x16_t a = look_up(table->entries[place], 0, pivots[place].val[0]);
		uint8x16_t b = look_up(table->entries[place], 1, pivots[place].val[1]);

		low += vaddl_u8(vget_low_u8(a), vget_low_u8(b));
		high += vaddl_high_u8(a, b);
	}
	vst1q_u16(out, low);
	vst1q_u16(out + STRIP / 2, high);
}

#include "kernels/table_template.h"

INLINE void
unpack_block(const CompactBlock *block, int8_t *out)
{
	const uint8x16_t bits = {1, 2, 4, 8, 16, 32, 64, 128,
							 1, 2, 4, 8, 16, 32, 64, 128};
	int8x16_t magnitudes = vld1q_s8(compact_magnitudes);

	UNROLLED
	for (int i = 0; i < COMPACT_BLOCK; i += BYTE_LANES)
	{
		uint8x16_t pairs = vld1q_u8(block->levels + i % (COMPACT_BLOCK / 2));
		int8x16_t found = vqtbl1q_s8(
			magnitudes, i < COMPACT_BLOCK / 2 ? pairs & 15 : pairs >> 4);
		uint8x16_t signs = vcombine_u8(vdup_n_u8(block->negative[i / 8]),
									   vdup_n_u8(block->negative[i / 8 + 1]));

		vst1q_s8(out + i, vbslq_s8(vtstq_u8(signs, bits), -found, found));
	}
}

#include "kernels/entry_points.h"

Kernels
kernels_neon(void)
{
	return (Kernels) KERNELS_NAMED("neon");
}

#endif /* __aarch64__ */
