/*
 * entry_points.h
 *	  The end of each version of the kernels: specializes its inline l2, dot
 *	  and widen for each Element, and lists its functions.
 *
 * The including file defines TARGET, the attribute for its instruction set,
 * and unpack_block(block, out), which writes a CompactBlock as int8.
 */
#ifndef ENTRY_POINTS_H
#define ENTRY_POINTS_H

#define SPECIALIZE(suffix, element)                                           \
	TARGET static float l2_##suffix(const float *q, const void *v,            \
									float scale, int n)                       \
	{                                                                         \
		return l2(element, q, v, scale, n);                                   \
	}                                                                         \
	TARGET static float dot_##suffix(const float *q, const void *v, int n)    \
	{                                                                         \
		return dot(element, q, v, n);                                         \
	}                                                                         \
	TARGET static void widen_##suffix(const void *v, float scale, float *out, \
									  int n)                                  \
	{                                                                         \
		widen(element, v, scale, out, n);                                     \
	}

SPECIALIZE(float32, ELEMENT_FLOAT32)
SPECIALIZE(float16, ELEMENT_FLOAT16)
SPECIALIZE(int8, ELEMENT_INT8)
SPECIALIZE(int16, ELEMENT_INT16)

TARGET static void
unpack(const CompactBlock *blocks, int count, int8_t *out)
{
	for (; count > 0; count--, out += COMPACT_BLOCK)
		unpack_block(blocks++, out);
}

/* Compact elements are unpacked this many at a time. */
#define STRETCH (32 * COMPACT_BLOCK)

/* Unpacks the stretch that starts at "first", and returns its length. */
TARGET static int
unpack_stretch(const CompactBlock *blocks, int first, int n, int8_t *out)
{
	int length = n - first < STRETCH ? n - first : STRETCH;

	unpack(blocks + first / COMPACT_BLOCK, compact_blocks(length), out);
	return length;
}

TARGET static float
l2_compact(const float *q, const void *v, float scale, int n)
{
	_Alignas(64) int8_t bytes[STRETCH];
	float sum = 0;

	for (int i = 0; i < n; i += STRETCH)
		sum += l2_int8(q + i, bytes, scale, unpack_stretch(v, i, n, bytes));
	return sum;
}

TARGET static float
dot_compact(const float *q, const void *v, int n)
{
	_Alignas(64) int8_t bytes[STRETCH];
	float sum = 0;

	for (int i = 0; i < n; i += STRETCH)
		sum += dot_int8(q + i, bytes, unpack_stretch(v, i, n, bytes));
	return sum;
}

TARGET static void
widen_compact(const void *v, float scale, float *out, int n)
{
	_Alignas(64) int8_t bytes[STRETCH];

	for (int i = 0; i < n; i += STRETCH)
		widen_int8(bytes, scale, out + i, unpack_stretch(v, i, n, bytes));
}

/* clang-format off */
#define KERNELS_NAMED(version) \
	{ \
		.name = (version), \
		.l2 = {l2_float32, l2_float16, l2_int8, l2_int16, l2_compact}, \
		.dot = {dot_float32, dot_float16, dot_int8, dot_int16, dot_compact}, \
		.widen = {widen_float32, widen_float16, widen_int8, widen_int16, \
				  widen_compact}, \
		.unpack = unpack, \
		.dot_int8_many = dot_int8_many, \
		.float_tiles = float_tiles, \
		.byte_tiles = byte_tiles, \
		.tile_products = tile_products, \
		.least_places = least_places, \
		.missing_ids = missing_ids, \
		.add_halves = add_halves, \
		.pivot_scores = pivot_scores, \
		.nearest_pivot = nearest_pivot, \
		.least_score = least_score, \
		.score_range = score_range, \
		.round_scores = round_scores, \
		.table_sums = table_sums, \
		.sum_magnitudes = sum_magnitudes \
	}
/* clang-format on */

#endif /* ENTRY_POINTS_H */
