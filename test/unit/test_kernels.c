/*
 * test_kernels.c
 *	  Every version of the kernels that this CPU runs, against the scalar
 *version and against arithmetic in double precision.
 *
 * Arrays end just before an unmapped page, or a few elements earlier, which
 * varies their alignment and makes a stray access fault.
 */
#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE
#endif

#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "check.h"
#include "kernels/kernels.h"
#include "team/random.h"

#define FENCE_BYTES ((size_t) 1 << 20)
#define MAX_LENGTH 8192
#define SCALE 0.37f

/* Every length to here is tried, then those in long_lengths. */
#define SHORT_LENGTHS 200

static const int long_lengths[] = {255, 256, 257, 768, 784, 1536, MAX_LENGTH};

static char *fences[3];
static Kernels reference;

/*
 * A test of one version at one length, with "gap" elements before the fence.
 */
typedef bool Trial(const Kernels *version, Element element, int n, int gap);

static uint64_t
draw(void)
{
	static uint64_t position;

	return random_at(1, position++);
}

static float
draw_float(void)
{
	return (float) (draw() % 20001) / 10000 - 1;
}

static char *
make_fence(void)
{
	char *start = mmap(NULL, 2 * FENCE_BYTES, PROT_READ | PROT_WRITE,
					   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (start == MAP_FAILED ||
		mprotect(start + FENCE_BYTES, FENCE_BYTES, PROT_NONE) != 0)
		abort();
	return start + FENCE_BYTES;
}

/* Random elements that end "gap" bytes before a fence. */
static void *
fenced(int fence, Element element, size_t n, size_t gap)
{
	char *start = fences[fence] - gap - elements_size(element, (int) n);

	/* Any bytes will do for compact ones. */
	for (char *byte = start;
		 element == ELEMENT_COMPACT && byte < fences[fence] - gap; byte++)
		*byte = (char) (int) (128 * draw_float());
	for (size_t i = 0; element != ELEMENT_COMPACT && i < n; i++)
	{
		float value = draw_float();
		uint16_t half = element == ELEMENT_INT16
							? (uint16_t) (int16_t) (INT16_MAX * value)
							: half_from_float(value);

		if (element == ELEMENT_FLOAT32)
			memcpy(start + i * sizeof(value), &value, sizeof(value));
		else if (element != ELEMENT_INT8)
			memcpy(start + i * sizeof(half), &half, sizeof(half));
		else
			((int8_t *) start)[i] =
				(int8_t) fmaxf(-127, fminf(127, 160 * value));
	}
	return start;
}

static float *
fenced_floats(int fence, size_t n, int gap)
{
	return fenced(fence, ELEMENT_FLOAT32, n, gap * sizeof(float));
}

/* From the definition of binary16. */
static double
half_value(uint16_t half)
{
	int exponent = half >> 10 & 31;
	int mantissa = half & 1023;
	double value = exponent == 0 ? ldexp(mantissa, -24)
								 : ldexp(1024 + mantissa, exponent - 25);

	return half >> 15 ? -value : value;
}

static double
compact_value(const CompactBlock *block, int i)
{
	int level = i < 32 ? block->levels[i] % 16 : block->levels[i - 32] / 16;

	return block->negative[i / 8] & 1 << i % 8 ? -compact_magnitudes[level]
											   : compact_magnitudes[level];
}

static double
value_at(Element element, const void *v, int i)
{
	const char *address = (const char *) v + i * element_size(element);
	uint16_t half;
	float value;

	if (element == ELEMENT_COMPACT)
		return compact_value((const CompactBlock *) v + i / 64, i % 64);
	if (element == ELEMENT_INT8)
		return *(const int8_t *) address;
	if (element != ELEMENT_FLOAT32)
	{
		memcpy(&half, address, sizeof(half));
		return element == ELEMENT_INT16 ? (int16_t) half : half_value(half);
	}
	memcpy(&value, address, sizeof(value));
	return value;
}

/* "size" is the sum of the magnitudes of the terms. */
static bool
agree(float result, float reference_result, double exact, double size)
{
	double tolerance = 1e-5 * size + 1e-7;

	return fabs(result - exact) <= tolerance &&
		   fabsf(result - reference_result) <= tolerance;
}

static bool
try_distances(const Kernels *version, Element element, int n, int gap)
{
	const float *q = fenced_floats(0, n, gap);
	const void *v = fenced(1, element, n, gap);
	double l2 = 0, dot = 0, size = 0;

	for (int i = 0; i < n; i++)
	{
		double value = value_at(element, v, i);

		l2 += (q[i] - SCALE * value) * (q[i] - SCALE * value);
		dot += q[i] * value;
		size += fabs(q[i] * value);
	}
	return agree(version->l2[element](q, v, SCALE, n),
				 reference.l2[element](q, v, SCALE, n), l2, l2) &&
		   agree(version->dot[element](q, v, n),
				 reference.dot[element](q, v, n), dot, size);
}

/* A sum that has reached 1 loses each of these terms whole. */
static bool
try_faint_terms(const Kernels *version, Element element, int n, int gap)
{
	float *v = fenced_floats(0, n, gap);
	double exact = 1 + (n - 1) * 0x1p-24;

	for (int i = 0; i < n; i++)
		v[i] = i == 0 ? 1 : 0x1p-12F;
	return exact - version->dot[element](v, v, n) <= sum_error(n) &&
		   exact - version->l2[element](v, v, 0, n) <= sum_error(n);
}

static bool
try_widen(const Kernels *version, Element element, int n, int gap)
{
	const void *v = fenced(0, element, n, gap);
	float *out = fenced_floats(1, n, gap);
	bool passed = true;

	version->widen[element](v, SCALE, out, n);
	for (int i = 0; i < n; i++)
		passed &= out[i] == (float) (SCALE * value_at(element, v, i));
	return passed;
}

static bool
try_dot_int8_many(const Kernels *version, Element element, int n, int gap)
{
	const uint32_t ids[] = {4, 0, 2, 2, 1, 3, 0, 4, 1};
	int count = draw() % 10;
	size_t stride = n + gap;
	const int8_t *a = fenced(0, element, n, gap);
	const int8_t *base = fenced(1, element, 4 * stride + n, gap);
	int32_t *out = (int32_t *) fenced_floats(2, count, 0);
	bool passed = true;

	version->dot_int8_many(a, base, stride, ids, count, n, out);
	for (int j = 0; j < count; j++)
	{
		int64_t sum = 0;

		for (int i = 0; i < n; i++)
			sum += a[i] * base[ids[j] * stride + i];
		passed &= out[j] == sum;
	}
	return passed;
}

/* Makes vector i keep the limits, at both of which some pairs then stand. */
static void
limit_bytes(TileWords *tile, int words, int i)
{
	int squares[2] = {0};

	for (int w = TILE_HEAD; w < words; w++)
		for (size_t half = 0; half < 2; half++)
		{
			int8_t *pair = tile[w].bytes[i] + 2 * half;

			if ((w - TILE_HEAD) % SEGMENT == 0)
				squares[half] = 0;
			while (abs(pair[0]) + abs(pair[1]) > MAX_BYTE_PAIR ||
				   squares[half] + pair[0] * pair[0] + pair[1] * pair[1] >
					   INT16_MAX)
			{
				int8_t *larger = pair + (abs(pair[1]) > abs(pair[0]));

				*larger += *larger < 0 ? 1 : -1;
			}
			squares[half] += pair[0] * pair[0] + pair[1] * pair[1];
		}
}

/* Tiles of vectors of "words" - TILE_HEAD words, with heads that fit them. */
static TileWords *
fenced_tiles(int fence, Element element, int count, int words, int gap)
{
	TileWords *tiles = fenced(fence, element,
							  (size_t) count * words * sizeof(TileWords) /
								  element_size(element),
							  gap * sizeof(float));

	for (TileWords *tile = tiles; count-- > 0; tile += words)
		for (int i = 0; i < TILE; i++)
		{
			float scale = 2 + draw_float();
			int32_t square = 0;

			if (element == ELEMENT_INT8)
				limit_bytes(tile, words, i);
			for (int w = TILE_HEAD; w < words; w++)
				for (int k = 0; k < 4; k++)
					square += tile[w].bytes[i][k] * tile[w].bytes[i][k];
			tile[TILE_SCALE].floats[i] = scale;
			tile[TILE_SQUARE].floats[i] = scale * scale * (float) square;
			tile[TILE_WEIGHT].floats[i] = 2 + draw_float();
		}
	return tiles;
}

static double
tile_element(Element element, const TileWords *tile, int i, int place)
{
	int row = TILE_HEAD + place / 4;

	if (element == ELEMENT_FLOAT32)
		return tile[TILE_HEAD + place].floats[i];
	return (double) tile[TILE_SCALE].floats[i] * tile[row].bytes[i][place % 4];
}

/* Checks two places of each row, since emulated CPUs are slow. */
static bool
try_tiles(const Kernels *version, Element element, int n, int gap)
{
	int words = TILE_HEAD + 1 + (n > SHORT_LENGTHS ? n / 16 : n % 23);
	int count = 1 + (int) (draw() % 3);
	size_t stride = (size_t) count * TILE + gap;
	TileWords *a = fenced_tiles(0, element, 1, words, gap);
	TileWords *b = fenced_tiles(1, element, count, words, gap);
	float *out = fenced_floats(2, TILE * stride - gap, 0);
	int elements = (words - TILE_HEAD) * 4 / (int) element_size(element);
	bool ok = true;

	(element == ELEMENT_INT8 ? version->byte_tiles : version->float_tiles)(
		a, b, count, words, out, stride);
	for (int trial = 0; trial < 2 * TILE; trial++)
	{
		int i = trial % TILE;
		int j = (int) (draw() % ((uint64_t) count * TILE));
		const TileWords *other = b + (size_t) j / TILE * words;
		double weight =
			a[TILE_WEIGHT].floats[i] * other[TILE_WEIGHT].floats[j % TILE];
		double square = 0;
		double size = 0;

		for (int place = 0; place < elements; place++)
		{
			double x = tile_element(element, a, i, place);
			double y = tile_element(element, other, j % TILE, place);

			square += (x - y) * (x - y);
			size += x * x + y * y;
		}
		ok &= fabs(out[i * stride + j] - weight * square) <=
			  1e-5 * weight * size;
	}
	return ok;
}

static bool
try_tile_products(const Kernels *version, Element element, int n, int gap)
{
	size_t count = 1 + draw() % 19;
	const float *rows = fenced(0, element, count * n, gap * sizeof(float));
	const TileWords *tile = fenced(1, element, (size_t) n * TILE, 0);
	float *out = fenced_floats(2, count * TILE, gap);
	bool ok = true;

	version->tile_products(rows, (int) count, tile, n, out);
	for (size_t i = 0; i < count * TILE; i++)
	{
		double sum = 0;

		for (int w = 0; w < n; w++)
			sum += (double) rows[i / TILE * n + w] * tile[w].floats[i % TILE];
		ok &= fabs(out[i] - sum) <= 1e-6 * n;
	}
	return ok;
}

/* Whole numbers this small differ in their leading bits, or not at all. */
static bool
try_least_places(const Kernels *version, Element element, int n, int gap)
{
	int count = 1 + n % (MAX_PLACES / TILE);
	int k = 1 + (int) (draw() % TILE);
	float *distances = fenced_floats(0, (size_t) count * TILE, gap);
	uint16_t places[TILE];
	bool ok = true;

	for (int i = 0; i < count * TILE; i++)
		distances[i] = draw() % 8 == 0 ? INFINITY : (float) (draw() % 300);
	distances[n % TILE] = NAN;
	version->least_places(distances, count, k, places);
	for (int rank = 0; rank < k && rank < count * TILE - 1; rank++)
	{
		int before = 0;

		for (int i = 0; i < count * TILE; i++)
			before +=
				distances[i] < distances[places[rank]] ||
				(distances[i] == distances[places[rank]] && i < places[rank]);
		ok &= before == rank && !isnan(distances[places[rank]]);
	}
	return ok;
}

/* The set holds the even numbers below twice its size. */
static bool
try_missing_ids(const Kernels *version, Element element, int n, int gap)
{
	int count = n - 1;
	uint32_t *set = (uint32_t *) fenced_floats(0, count, gap);
	uint32_t ids[TILE];
	uint32_t out[TILE];
	int missing;
	int expected = 0;
	bool ok = true;

	for (int i = 0; i < count; i++)
		set[i] = 2 * i;
	for (int j = 0; j < TILE; j++)
		ids[j] = draw() % (2 * n + 2);
	missing = version->missing_ids(set, count, ids, TILE, out);
	for (int j = 0; j < TILE; j++)
		if (ids[j] % 2 == 1 || ids[j] / 2 >= (uint32_t) count)
		{
			ok &= expected < missing && out[expected] == ids[j];
			expected++;
		}
	return ok && missing == expected;
}

static bool
try_add_halves(const Kernels *version, Element element, int n, int gap)
{
	static float before[MAX_LENGTH];
	static float expected[MAX_LENGTH];
	const uint16_t *v = fenced(0, element, n, gap * sizeof(uint16_t));
	float *sum = fenced_floats(1, n, gap);
	bool passed = true;

	memcpy(before, sum, n * sizeof(float));
	memcpy(expected, sum, n * sizeof(float));
	version->add_halves(v, SCALE, sum, n);
	reference.add_halves(v, SCALE, expected, n);
	for (int i = 0; i < n; i++)
		passed &= agree(sum[i], expected[i],
						before[i] + SCALE * half_value(v[i]), 1);
	return passed;
}

static bool
try_pivot_scores(const Kernels *version, Element element, int n, int gap)
{
	int width = n % 11 + 1;
	const uint16_t *pivots =
		fenced(0, element, (size_t) width * PIVOTS, gap * sizeof(uint16_t));
	const float *slope = fenced_floats(1, width, gap);
	float *out = fenced_floats(2, PIVOTS, gap);
	float expected[PIVOTS];
	bool passed = true;

	version->pivot_scores(pivots, slope, SCALE, width, out);
	reference.pivot_scores(pivots, slope, SCALE, width, expected);
	for (int k = 0; k < PIVOTS; k++)
	{
		double sum = 0;

		for (int i = 0; i < width; i++)
		{
			double p = half_value(pivots[i * PIVOTS + k]);

			sum += p * (SCALE * p + slope[i]);
		}
		passed &= agree(out[k], expected[k], sum, width);
	}
	return passed;
}

/* The least score is planted twice; the first must win. */
static bool
try_nearest_pivot(const Kernels *version, Element element, int n, int gap)
{
	int width = n % 11 + 1;
	const uint16_t *pivots =
		fenced(0, element, (size_t) width * PIVOTS, gap * sizeof(uint16_t));
	const float *point = fenced_floats(1, width, gap);
	double distances[PIVOTS] = {0};
	double least = INFINITY;
	float distance;
	int nearest = version->nearest_pivot(pivots, point, width, &distance);

	for (int k = 0; k < PIVOTS; k++)
	{
		for (int i = 0; i < width; i++)
			distances[k] +=
				pow(half_value(pivots[i * PIVOTS + k]) - point[i], 2);
		least = fmin(least, distances[k]);
	}
	return distances[nearest] <= least * (1 + 1e-4) &&
		   fabs(distance - least) <= least * 1e-4;
}

static bool
try_least_score(const Kernels *version, Element element, int n, int gap)
{
	int count = (n % (PIVOTS / SCORE_STEP) + 1) * SCORE_STEP;
	float *scores = fenced(0, element, count, gap * sizeof(float));
	int first = (n + 100 * gap) % count;

	scores[draw() % count] = INFINITY;
	scores[first] = scores[first + draw() % (count - first)] = -2;
	return version->least_score(scores, count) == first;
}

/* The scores may be all alike, or of any size. */
static bool
try_round_scores(const Kernels *version, Element element, int n, int gap)
{
	float *scores = fenced_floats(0, PIVOTS, gap);
	uint8_t *entries = fenced(1, element, entry_offset(PIVOTS - 1) + 1, gap);
	float before[PIVOTS];
	float least = INFINITY;
	float greatest = -INFINITY;
	float floor;
	float step;
	bool passed;

	for (int k = 0; k < PIVOTS; k++)
	{
		before[k] = scores[k] = ldexpf(n == 1 ? 1 : scores[k], n % 120 - 50);
		least = fminf(least, scores[k]);
		greatest = fmaxf(greatest, scores[k]);
	}
	passed = version->score_range(scores, &floor) == greatest - least &&
			 floor == least;
	step = fmaxf(greatest - least, 1e-30F) / UINT8_MAX;
	version->round_scores(scores, floor, step, entries);
	for (int k = 0; k < PIVOTS; k++)
		passed &= fabsf(scores[k]) <= 0.501 * step &&
				  fabs((double) step * entries[entry_offset(k)] + scores[k] +
					   floor - before[k]) <= 1e-3 * step;
	return passed;
}

/* Some tables are full of the greatest entry. */
static bool
try_table_sums(const Kernels *version, Element element, int n, int gap)
{
	static ByteTable table;
	uint8_t plain[TABLE_CHUNKS][PIVOTS];
	int width = n % TABLE_CHUNKS + 1;
	int first = n % 3;
	size_t size = first + width;
	uint8_t *bytes = fenced(1, element, CODE_ROUND * size, gap);
	float *sums = fenced_floats(2, CODE_ROUND, gap);
	const uint8_t *codes[CODE_ROUND];
	bool passed = true;

	byte_table_start(&table, first, width);
	for (int i = 0; i < width; i++)
		for (int k = 0; k < PIVOTS; k++)
			byte_table_chunk(&table, i)[entry_offset(k)] = plain[i][k] =
				n % 5 == 0 ? UINT8_MAX : draw();
	for (size_t i = 0; i < CODE_ROUND * size; i++)
		bytes[i] = draw();
	for (int j = 0; j < CODE_ROUND; j++)
	{
		codes[j] = bytes + (CODE_ROUND - 1 - j) * size;
		sums[j] = (float) j;
	}
	version->table_sums(&table, codes, 2, sums);
	for (int j = 0; j < CODE_ROUND; j++)
	{
		int sum = 0;

		for (int i = 0; i < width; i++)
			sum += plain[i][codes[j][first + i]];
		passed &= sums[j] == (float) (j + 2 * sum);
	}
	return passed;
}

static bool
try_sum_magnitudes(const Kernels *version, Element element, int n, int gap)
{
	int width = n % 7 + 1;
	int count = n % 101;
	const float *affine = fenced_floats(0, (width + 1) * CANDIDATES, gap);
	const float *base = fenced(1, element, 50 + width, gap * sizeof(float));
	float *out = fenced_floats(2, CANDIDATES, gap);
	float expected[CANDIDATES];
	uint32_t offsets[100] = {0};
	bool passed = true;

	for (int j = 0; j < count; j++)
		offsets[j] = draw() % 51;
	version->sum_magnitudes(affine, base, offsets, count, width, out);
	reference.sum_magnitudes(affine, base, offsets, count, width, expected);
	for (int k = 0; k < CANDIDATES; k++)
	{
		double sum = 0;

		for (int j = 0; j < count; j++)
		{
			double value = affine[k];

			for (int i = 0; i < width; i++)
				value += (double) base[offsets[j] + i] *
						 affine[(i + 1) * CANDIDATES + k];
			sum += fabs(value);
		}
		passed &= agree(out[k], expected[k], sum, count);
	}
	return passed;
}

static void
check_trial(const Kernels *version, const char *what, Trial *trial,
			Element element)
{
	int lengths = SHORT_LENGTHS + sizeof(long_lengths) / sizeof(int);
	int failures = 0;

	for (int i = 0; i < lengths; i++)
	{
		int n = i < SHORT_LENGTHS ? i + 1 : long_lengths[i - SHORT_LENGTHS];

		for (int gap = 0; gap < 4; gap++)
		{
			if (!trial(version, element, n, gap) && failures++ == 0)
				printf("# first failure at length %d, gap %d\n", n, gap);
		}
	}
	check(failures == 0, "%s: %s, %zu-bit elements", version->name, what,
		  elements_size(element, COMPACT_BLOCK) * 8 / COMPACT_BLOCK);
}

static void
check_halves(void)
{
	bool exact = true;
	bool rounded = true;

	for (uint16_t half = 0; half < 0x7C00; half++)
	{
		float value = half_value(half);
		float middle = (value + half_value(half + 1)) / 2;

		exact &= float_from_half(half) == value &&
				 float_from_half(half | 0x8000) == -value &&
				 half_from_float(value) == half &&
				 half_from_float(-value) == (half | 0x8000);
		rounded &= half_from_float(nextafterf(middle, 0)) == half &&
				   half_from_float(middle) == half + (half & 1) &&
				   half_from_float(nextafterf(middle, INFINITY)) == half + 1;
	}
	check(exact, "every finite half converts exactly, both ways");
	check(rounded, "floats round to the nearest half, ties to even");
	check(float_from_half(half_from_float(-1e30f)) == -INFINITY &&
			  isnan(float_from_half(half_from_float(NAN))),
		  "overflow is infinite, and NaN stays NaN");
}

int
main(void)
{
	Kernels versions[KERNEL_VERSIONS];
	int count = kernels_available(versions);

	for (int i = 0; i < 3; i++)
		fences[i] = make_fence();
	reference = kernels;
	check(strcmp(reference.name, "scalar") == 0,
		  "the scalar version is the default");
	kernels_select();
	check(strcmp(kernels.name, versions[count - 1].name) == 0,
		  "%s is selected", kernels.name);
	check_halves();

	for (const Kernels *version = versions; version < versions + count;
		 version++)
	{
		printf("# testing %s\n", version->name);
		for (int element = 0; element < ELEMENT_KINDS; element++)
		{
			check_trial(version, "l2 and dot", try_distances, element);
			check_trial(version, "widen", try_widen, element);
		}
		check_trial(version, "sum_error", try_faint_terms, ELEMENT_FLOAT32);
		check_trial(version, "dot_int8_many", try_dot_int8_many, ELEMENT_INT8);
		check_trial(version, "float_tiles", try_tiles, ELEMENT_FLOAT32);
		check_trial(version, "byte_tiles", try_tiles, ELEMENT_INT8);
		check_trial(version, "tile_products", try_tile_products,
					ELEMENT_FLOAT32);
		check_trial(version, "least_places", try_least_places,
					ELEMENT_FLOAT32);
		check_trial(version, "missing_ids", try_missing_ids, ELEMENT_FLOAT32);
		check_trial(version, "add_halves", try_add_halves, ELEMENT_FLOAT16);
		check_trial(version, "pivot_scores", try_pivot_scores,
					ELEMENT_FLOAT16);
		check_trial(version, "nearest_pivot", try_nearest_pivot,
					ELEMENT_FLOAT16);
		check_trial(version, "least_score", try_least_score, ELEMENT_FLOAT32);
		check_trial(version, "score_range and round_scores", try_round_scores,
					ELEMENT_INT8);
		check_trial(version, "table_sums", try_table_sums, ELEMENT_INT8);
		check_trial(version, "sum_magnitudes", try_sum_magnitudes,
					ELEMENT_FLOAT32);
	}
	return check_done();
}
