/*
 * scalar.c
 *	  The kernels in portable C: the fallback, and the reference that the SIMD
 *	  versions are tested against.
 */
#include <math.h>
#include <stdbool.h>
#include <string.h>

#include "kernels/versions.h"

#define HALF_SIGN 0x8000
#define HALF_INFINITY 0x7C00
#define HALF_NAN 0x7E00
#define HALF_LEAST_NORMAL 0x0400

/* What float has beyond binary16: bits of mantissa, and exponent bias. */
#define EXTRA_BITS 13
#define EXTRA_BIAS ((uint32_t) (127 - 15) << 23)

uint16_t
half_from_float(float value)
{
	uint16_t sign = signbit(value) ? HALF_SIGN : 0;
	float magnitude = fabsf(value);
	uint32_t bits;

	if (isnan(value))
		return sign | HALF_NAN;
	if (magnitude >= 65520.0f)
		return sign | HALF_INFINITY;
	if (magnitude < 0x1p-14f)
		return sign | (uint16_t) lrintf(magnitude * 0x1p24f);

	/* A tie carries only into an odd mantissa. */
	memcpy(&bits, &magnitude, sizeof(bits));
	bits += (1 << (EXTRA_BITS - 1)) - 1 + ((bits >> EXTRA_BITS) & 1);
	return sign | (uint16_t) ((bits - EXTRA_BIAS) >> EXTRA_BITS);
}

static inline float
widen_half(uint16_t half)
{
	uint32_t magnitude = half & (HALF_SIGN - 1);
	uint32_t bits = (magnitude << EXTRA_BITS) + EXTRA_BIAS;
	float value;

	if (magnitude >= HALF_INFINITY)
		bits += EXTRA_BIAS;
	else if (magnitude < HALF_LEAST_NORMAL)
	{
		value = (float) magnitude * 0x1p-24f;
		memcpy(&bits, &value, sizeof(bits));
	}
	bits |= (uint32_t) (half & HALF_SIGN) << 16;
	memcpy(&value, &bits, sizeof(value));
	return value;
}

float
float_from_half(uint16_t half)
{
	return widen_half(half);
}

static inline float
element_at(Element element, const void *v, int i)
{
	const char *address = (const char *) v + i * element_size(element);
	uint16_t half;
	float value;

	if (element == ELEMENT_INT8)
		return *(const int8_t *) address;
	if (element != ELEMENT_FLOAT32)
	{
		memcpy(&half, address, sizeof(half));
		return element == ELEMENT_INT16 ? (float) (int16_t) half
										: widen_half(half);
	}
	memcpy(&value, address, sizeof(value));
	return value;
}

static inline float
total(const float *sums)
{
	float sum = 0;

	for (int i = 0; i < PARTIAL_SUMS; i++)
		sum += sums[i];
	return sum;
}

static inline float
l2(Element element, const float *q, const void *v, float scale, int n)
{
	float sums[PARTIAL_SUMS] = {0};

	for (int i = 0; i < n; i++)
	{
		float difference = q[i] - scale * element_at(element, v, i);

		sums[i % PARTIAL_SUMS] += difference * difference;
	}
	return total(sums);
}

static inline float
dot(Element element, const float *q, const void *v, int n)
{
	float sums[PARTIAL_SUMS] = {0};

	for (int i = 0; i < n; i++)
		sums[i % PARTIAL_SUMS] += q[i] * element_at(element, v, i);
	return total(sums);
}

static inline void
widen(Element element, const void *v, float scale, float *out, int n)
{
	for (int i = 0; i < n; i++)
		out[i] = scale * element_at(element, v, i);
}

static void
dot_int8_many(const int8_t *a, const int8_t *base, size_t stride,
			  const uint32_t *ids, int count, int n, int32_t *out)
{
	for (int j = 0; j < count; j++)
	{
		const int8_t *b = base + ids[j] * stride;
		int32_t sum = 0;

		for (int i = 0; i < n; i++)
			sum += a[i] * b[i];
		out[j] = sum;
	}
}

static float
float_square(const TileWords *a, int i, const TileWords *b, int j, int words)
{
	float sum = 0;

	for (int w = TILE_HEAD; w < words; w++)
	{
		float difference = a[w].floats[i] - b[w].floats[j];

		sum += difference * difference;
	}
	return sum;
}

static float
byte_square(const TileWords *a, int i, const TileWords *b, int j, int words)
{
	float scale = a[TILE_SCALE].floats[i] * b[TILE_SCALE].floats[j];
	int32_t sum = 0;
	float square;

	for (int w = TILE_HEAD; w < words; w++)
		for (int k = 0; k < 4; k++)
			sum += a[w].bytes[i][k] * b[w].bytes[j][k];
	square = a[TILE_SQUARE].floats[i] + b[TILE_SQUARE].floats[j] -
			 2 * scale * (float) sum;
	return square > 0 ? square : 0;
}

static inline void
tiles(bool bytes, const TileWords *a, const TileWords *b, int count, int words,
	  float *out, size_t stride)
{
	for (; count > 0; count--, b += words, out += TILE)
		for (int i = 0; i < TILE; i++)
			for (int j = 0; j < TILE; j++)
				out[i * stride + j] =
					(bytes ? byte_square : float_square)(a, i, b, j, words) *
					(a[TILE_WEIGHT].floats[i] * b[TILE_WEIGHT].floats[j]);
}

static void
float_tiles(const TileWords *a, const TileWords *b, int count, int words,
			float *out, size_t stride)
{
	tiles(false, a, b, count, words, out, stride);
}

static void
byte_tiles(const TileWords *a, const TileWords *b, int count, int words,
		   float *out, size_t stride)
{
	tiles(true, a, b, count, words, out, stride);
}

static void
tile_products(const float *rows, int count, const TileWords *tile, int n,
			  float *out)
{
	for (int i = 0; i < count; i++, rows += n, out += TILE)
	{
		memset(out, 0, TILE * sizeof(float));
		for (int w = 0; w < n; w++)
			for (int j = 0; j < TILE; j++)
				out[j] += rows[w] * tile[w].floats[j];
	}
}

static void
least_places(const float *distances, int count, int k, uint16_t *places)
{
	uint32_t least[MAX_PLACES + 1];
	int found = 0;

	for (int i = 0; i < count * TILE; i++)
	{
		uint32_t key;
		int rank = found;

		memcpy(&key, &distances[i], sizeof(key));
		key = key / MAX_PLACES * MAX_PLACES + i;
		for (; rank > 0 && least[rank - 1] > key; rank--)
			least[rank] = least[rank - 1];
		least[rank] = key;
		found += found < k;
	}
	for (int rank = 0; rank < found; rank++)
		places[rank] = least[rank] % MAX_PLACES;
}

static int
missing_ids(const uint32_t *set, int count, const uint32_t *ids, int n,
			uint32_t *out)
{
	int missing = 0;

	for (int j = 0; j < n; j++)
	{
		int matches = 0;

		for (int i = 0; i < count; i++)
			matches += set[i] == ids[j];
		out[missing] = ids[j];
		missing += matches == 0;
	}
	return missing;
}

static void
add_halves(const uint16_t *v, float scale, float *sum, int n)
{
	for (int i = 0; i < n; i++)
		sum[i] += scale * widen_half(v[i]);
}

static void
pivot_scores(const uint16_t *pivots, const float *slope, float square, int n,
			 float *out)
{
	memset(out, 0, PIVOTS * sizeof(float));
	for (int i = 0; i < n; i++, pivots += PIVOTS)
	{
		for (int k = 0; k < PIVOTS; k++)
		{
			float p = widen_half(pivots[k]);

			out[k] += p * (square * p + slope[i]);
		}
	}
}

static int
nearest_pivot(const uint16_t *pivots, const float *point, int n,
			  float *distance)
{
	uint32_t least = UINT32_MAX;

	for (int k = 0; k < PIVOTS; k++)
	{
		float sum = 0;
		uint32_t key;

		for (int i = 0; i < n; i++)
		{
			float difference = widen_half(pivots[i * PIVOTS + k]) - point[i];

			sum += difference * difference;
		}
		memcpy(&key, &sum, sizeof(key));
		key = (key & -PIVOTS) | k;
		least = key < least ? key : least;
	}
	return pivot_of_key(least, distance);
}

static int
least_score(const float *scores, int count)
{
	int least = 0;

	for (int k = 1; k < count; k++)
	{
		if (scores[k] < scores[least])
			least = k;
	}
	return least;
}

static float
score_range(const float *scores, float *least)
{
	float greatest = *least = scores[0];

	for (int k = 1; k < PIVOTS; k++)
	{
		*least = scores[k] < *least ? scores[k] : *least;
		greatest = scores[k] > greatest ? scores[k] : greatest;
	}
	return greatest - *least;
}

static void
round_scores(float *scores, float floor, float step, uint8_t *entries)
{
	for (int k = 0; k < PIVOTS; k++)
	{
		float level = (scores[k] - floor) * (1 / step) + ROUNDER;
		uint32_t bits;

		memcpy(&bits, &level, sizeof(bits));
		entries[entry_offset(k)] = (uint8_t) bits;
		scores[k] = scores[k] - floor - (level - ROUNDER) * step;
	}
}

static void
table_sums(const ByteTable *table, const uint8_t *const *codes, float step,
		   float *sums)
{
	uint16_t levels[CODE_ROUND] = {0};

	for (int i = 0; i < table->width; i++)
	{
		const uint8_t *entries = byte_table_chunk(table, i);

		for (int j = 0; j < CODE_ROUND; j++)
			levels[j] += entries[entry_offset(codes[j][table->first + i])];
	}
	for (int j = 0; j < CODE_ROUND; j++)
		sums[j] += step * (float) levels[j];
}

static void
sum_magnitudes(const float *affine, const float *base, const uint32_t *offsets,
			   int count, int n, float *out)
{
	memset(out, 0, CANDIDATES * sizeof(float));
	for (int j = 0; j < count; j++)
	{
		const float *point = base + offsets[j];
		float values[CANDIDATES];

		memcpy(values, affine, sizeof(values));
		for (int i = 0; i < n; i++)
		{
			for (int k = 0; k < CANDIDATES; k++)
				values[k] += point[i] * affine[(i + 1) * CANDIDATES + k];
		}
		for (int k = 0; k < CANDIDATES; k++)
			out[k] += fabsf(values[k]);
	}
}

static void
unpack_block(const CompactBlock *block, int8_t *out)
{
	for (int i = 0; i < COMPACT_BLOCK; i++)
	{
		int half = i / (COMPACT_BLOCK / 2);
		int level = block->levels[i % (COMPACT_BLOCK / 2)] >> (4 * half) & 15;
		int sign = 1 - 2 * (block->negative[i / 8] >> (i % 8) & 1);

		out[i] = (int8_t) (sign * compact_magnitudes[level]);
	}
}

#define TARGET
#include "kernels/entry_points.h"

Kernels kernels = KERNELS_NAMED("scalar");

void
table_sums_scalar(const ByteTable *table, const uint8_t *const *codes,
				  float step, float *sums)
{
	table_sums(table, codes, step, sums);
}

Kernels
kernels_scalar(void)
{
	return (Kernels) KERNELS_NAMED("scalar");
}
