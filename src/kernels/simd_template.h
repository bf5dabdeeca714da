/*
 * simd_template.h
 *	  The floating-point kernels, written once for any width of register.
 *
 * The including file defines TARGET and INLINE; Lanes, a vector of LANES
 * floats, on which the compiler provides + - and *; and these functions:
 *
 *	splat(x)					x in every lane
 *	load(element, address)		LANES elements, as floats
 *	load_few(element, address, count)	fewer than LANES, then zeros
 *	store_few(out, a, count)	the first lanes of a
 *	store_last_bytes(out, a)	the last byte of each lane of a[STRIP / LANES]
 *	fused(a, b, c)				a * b + c
 *	magnitudes(a), lesser(a, b)	lane by lane
 *	total(a), least(a)			across the lanes
 *	equal_lanes(a, b)			a bit for each lane, set where they are equal
 */
#ifndef SIMD_TEMPLATE_H
#define SIMD_TEMPLATE_H

#include <stdbool.h>
#include <string.h>

/* Independent sums, enough to hide the latency of a multiply-add. */
#define STREAMS 4
#define WIDE_STREAMS 8

_Static_assert(STREAMS *LANES >= PARTIAL_SUMS, "see sum_error()");

/* An array of sums stays in registers only if its loops are unrolled. */
#define UNROLLED _Pragma("GCC unroll 8")
#define UNROLLED_STRIP _Pragma("GCC unroll 16")

/* Elements i .. i + LANES - 1 of v. */
INLINE Lanes
lanes_at(Element element, const void *v, int i)
{
	return load(element, (const char *) v + i * element_size(element));
}

/* Elements i .. n - 1 of v, then zeros. */
INLINE Lanes
tail_at(Element element, const void *v, int i, int n)
{
	return load_few(element, (const char *) v + i * element_size(element),
					n - i);
}

INLINE Lanes
floats_at(const float *v, int i)
{
	return load(ELEMENT_FLOAT32, v + i);
}

INLINE void
store(float *out, Lanes lanes)
{
	memcpy(out, &lanes, sizeof(lanes));
}

INLINE Lanes
add_term(bool euclidean, Lanes q, Lanes v, float scale, Lanes sum)
{
	Lanes difference = fused(splat(-scale), v, q);

	return euclidean ? fused(difference, difference, sum) : fused(q, v, sum);
}

/* A squared distance if "euclidean", else a dot product. */
INLINE float
sum_terms(bool euclidean, Element element, const float *q, const void *v,
		  float scale, int n)
{
	Lanes sums[STREAMS] = {0};
	int i = 0;

	for (; i + STREAMS * LANES <= n; i += STREAMS * LANES)
	{
		UNROLLED
		for (int s = 0; s < STREAMS; s++)
			sums[s] =
				add_term(euclidean, floats_at(q, i + s * LANES),
						 lanes_at(element, v, i + s * LANES), scale, sums[s]);
	}
	for (; i + LANES <= n; i += LANES)
		sums[0] = add_term(euclidean, floats_at(q, i), lanes_at(element, v, i),
						   scale, sums[0]);
	if (i < n)
		sums[1] = add_term(euclidean, tail_at(ELEMENT_FLOAT32, q, i, n),
						   tail_at(element, v, i, n), scale, sums[1]);
	return total((sums[0] + sums[1]) + (sums[2] + sums[3]));
}

INLINE float
l2(Element element, const float *q, const void *v, float scale, int n)
{
	return sum_terms(true, element, q, v, scale, n);
}

INLINE float
dot(Element element, const float *q, const void *v, int n)
{
	return sum_terms(false, element, q, v, 1, n);
}

INLINE void
widen(Element element, const void *v, float scale, float *out, int n)
{
	int i = 0;

	for (; i + LANES <= n; i += LANES)
		store(out + i, splat(scale) * lanes_at(element, v, i));
	if (i < n)
		store_few(out + i, splat(scale) * tail_at(element, v, i, n), n - i);
}

TARGET static void
add_halves(const uint16_t *v, float scale, float *sum, int n)
{
	int i = 0;

	for (; i + LANES <= n; i += LANES)
		store(sum + i, fused(splat(scale), lanes_at(ELEMENT_FLOAT16, v, i),
							 floats_at(sum, i)));
	if (i < n)
		store_few(sum + i,
				  fused(splat(scale), tail_at(ELEMENT_FLOAT16, v, i, n),
						tail_at(ELEMENT_FLOAT32, sum, i, n)),
				  n - i);
}

TARGET static void
pivot_scores(const uint16_t *pivots, const float *slope, float square, int n,
			 float *out)
{
	for (int k = 0; k < PIVOTS; k += WIDE_STREAMS * LANES)
	{
		const uint16_t *row = pivots + k;
		Lanes sums[WIDE_STREAMS] = {0};

		for (int i = 0; i < n; i++, row += PIVOTS)
		{
			UNROLLED
			for (int s = 0; s < WIDE_STREAMS; s++)
			{
				Lanes p = lanes_at(ELEMENT_FLOAT16, row, s * LANES);

				sums[s] = fused(p, fused(splat(square), p, splat(slope[i])),
								sums[s]);
			}
		}
		UNROLLED
		for (int s = 0; s < WIDE_STREAMS; s++)
			store(&out[k + s * LANES], sums[s]);
	}
}

TARGET static int
least_score(const float *scores, int count)
{
	Lanes low = floats_at(scores, 0);
	Lanes high = floats_at(scores, LANES);
	int position = 0;

	for (int k = 2 * LANES; k < count; k += 2 * LANES)
	{
		low = lesser(low, floats_at(scores, k));
		high = lesser(high, floats_at(scores, k + LANES));
	}
	low = splat(least(lesser(low, high)));

	/* An early exit would be mispredicted nearly every time. */
	for (int k = count - SCORE_STEP; k >= 0; k -= SCORE_STEP)
	{
		uint64_t equal = 0;
		int first;

		UNROLLED
		for (int i = 0; i < SCORE_STEP; i += LANES)
			equal |= equal_lanes(low, floats_at(scores, k + i)) << i;
		first = k + __builtin_ctzll(equal | UINT64_C(1) << SCORE_STEP);
		position += (first - position) & -(equal != 0);
	}
	return position;
}

TARGET static float
score_range(const float *scores, float *floor)
{
	Lanes low[2] = {floats_at(scores, 0), floats_at(scores, LANES)};
	Lanes high[2] = {-low[0], -low[1]};

	UNROLLED
	for (int k = 2; k < PIVOTS / LANES; k++)
	{
		low[k % 2] = lesser(low[k % 2], floats_at(scores, k * LANES));
		high[k % 2] = lesser(high[k % 2], -floats_at(scores, k * LANES));
	}
	*floor = least(lesser(low[0], low[1]));
	return -least(lesser(high[0], high[1])) - *floor;
}

TARGET static void
round_scores(float *scores, float floor, float step, uint8_t *entries)
{
	Lanes factor = splat(1 / step);

	for (int k = 0; k < PIVOTS; k += STRIP)
	{
		Lanes levels[STRIP / LANES];

		UNROLLED
		for (int s = 0; s < STRIP / LANES; s++)
		{
			Lanes above = floats_at(scores, k + s * LANES) - floor;

			levels[s] = fused(above, factor, splat(ROUNDER));
			store(&scores[k + s * LANES],
				  fused(levels[s] - ROUNDER, splat(-step), above));
		}
		store_last_bytes(entries + entry_offset(k), levels);
	}
}

/* LANES of sum_magnitudes' results, over "count" <= WIDE_STREAMS points. */
INLINE Lanes
add_magnitudes(const float *affine, const float *base, const uint32_t *offsets,
			   int count, int n, Lanes sum)
{
	Lanes values[WIDE_STREAMS];

	UNROLLED
	for (int s = 0; s < count; s++)
		values[s] = floats_at(affine, 0);
	for (int i = 0; i < n; i++)
	{
		Lanes coefficients = floats_at(affine, (i + 1) * CANDIDATES);

		UNROLLED
		for (int s = 0; s < count; s++)
			values[s] =
				fused(splat((base + i)[offsets[s]]), coefficients, values[s]);
	}
	UNROLLED
	for (int s = 0; s < count; s++)
		sum += magnitudes(values[s]);
	return sum;
}

TARGET static void
sum_magnitudes(const float *affine, const float *base, const uint32_t *offsets,
			   int count, int n, float *out)
{
	for (int k = 0; k < CANDIDATES; k += LANES)
	{
		Lanes sum = splat(0);
		int j = 0;

		for (; j + WIDE_STREAMS <= count; j += WIDE_STREAMS)
			sum = add_magnitudes(affine + k, base, offsets + j, WIDE_STREAMS,
								 n, sum);
		for (; j < count; j++)
			sum = add_magnitudes(affine + k, base, offsets + j, 1, n, sum);
		store(out + k, sum);
	}
}

#endif /* SIMD_TEMPLATE_H */
