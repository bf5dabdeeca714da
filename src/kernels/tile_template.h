/*
 * tile_template.h
 *	  The kernels on tiles, written once for any width of register.
 *
 * The including file has included simd_template.h, and defines Words, a vector
 * of LANES unsigned integers, and these functions:
 *
 *	lesser_words(a, b)			lane by lane
 *	least_word(a)				across the lanes
 *
 * Its byte_tiles() ends with store_byte_distances().
 */
#ifndef TILE_TEMPLATE_H
#define TILE_TEMPLATE_H

typedef int32_t Sums __attribute__((vector_size(sizeof(Words))));

INLINE int32_t
word_at(const TileWords *words, int i)
{
	int32_t word;

	memcpy(&word, words->bytes[i], sizeof(word));
	return word;
}

/* Stores the distances from vector i of "a" to LANES of "b", from j on. */
INLINE void
store_distances(const TileWords *a, int i, const TileWords *b, int j,
				Lanes squares, float *out)
{
	store(out, squares * (splat(a[TILE_WEIGHT].floats[i]) *
						  floats_at(b[TILE_WEIGHT].floats, j)));
}

/* The same, given their dot products. */
INLINE void
store_byte_distances(const TileWords *a, int i, const TileWords *b, int j,
					 Sums dots, float *out)
{
	Lanes squares = fused(splat(-2 * a[TILE_SCALE].floats[i]) *
							  floats_at(b[TILE_SCALE].floats, j),
						  __builtin_convertvector(dots, Lanes),
						  splat(a[TILE_SQUARE].floats[i]) +
							  floats_at(b[TILE_SQUARE].floats, j));

	store_distances(a, i, b, j, (Lanes) ((Sums) squares & (squares > 0)), out);
}

/* Differences, since squares less a product would blur a tight cluster. */
TARGET static void
float_tiles(const TileWords *a, const TileWords *b, int count, int words,
			float *out, size_t stride)
{
	for (; count > 0; count--, b += words, out += TILE)
		for (int j = 0; j < TILE; j += LANES)
			for (int i = 0; i < TILE; i += WIDE_STREAMS)
			{
				Lanes sums[WIDE_STREAMS] = {0};

				for (int w = TILE_HEAD; w < words; w++)
				{
					UNROLLED
					for (int s = 0; s < WIDE_STREAMS; s++)
					{
						Lanes difference = floats_at(b[w].floats, j) -
										   splat(a[w].floats[i + s]);

						sums[s] = fused(difference, difference, sums[s]);
					}
				}
				UNROLLED
				for (int s = 0; s < WIDE_STREAMS; s++)
					store_distances(a, i + s, b, j, sums[s],
									out + (i + s) * stride + j);
			}
}

/* The last rows are filled up by repeating one. */
TARGET static void
tile_products(const float *rows, int count, const TileWords *tile, int n,
			  float *out)
{
	for (int first = 0; first < count; first += WIDE_STREAMS)
		for (int j = 0; j < TILE; j += LANES)
		{
			Lanes sums[WIDE_STREAMS] = {0};
			size_t taken[WIDE_STREAMS];

			UNROLLED
			for (int s = 0; s < WIDE_STREAMS; s++)
				taken[s] = first + s < count ? first + s : first;
			for (int w = 0; w < n; w++)
			{
				UNROLLED
				for (int s = 0; s < WIDE_STREAMS; s++)
					sums[s] = fused(splat(rows[taken[s] * n + w]),
									floats_at(tile[w].floats, j), sums[s]);
			}
			UNROLLED
			for (int s = 0; s < WIDE_STREAMS; s++)
				store(out + taken[s] * TILE + j, sums[s]);
		}
}

TARGET static int
nearest_pivot(const uint16_t *pivots, const float *point, int n,
			  float *distance)
{
	Words least = ~(Words) {0};
	Words number = {0};

	for (int i = 0; i < LANES; i++)
		number[i] = i;
	for (int k = 0; k < PIVOTS; k += WIDE_STREAMS * LANES)
	{
		const uint16_t *row = pivots + k;
		Lanes sums[WIDE_STREAMS] = {0};

		for (int i = 0; i < n; i++, row += PIVOTS)
		{
			UNROLLED
			for (int s = 0; s < WIDE_STREAMS; s++)
			{
				Lanes difference =
					lanes_at(ELEMENT_FLOAT16, row, s * LANES) - point[i];

				sums[s] = fused(difference, difference, sums[s]);
			}
		}
		UNROLLED
		for (int s = 0; s < WIDE_STREAMS; s++, number += LANES)
			least = lesser_words(least, ((Words) sums[s] & -PIVOTS) | number);
	}
	return pivot_of_key(least_word(least), distance);
}

/*
 * A key is a distance with its place in the last bits.  Each pass finds the
 * least key above the one before, without a branch: lesser ones wrap around.
 */
TARGET static void
least_places(const float *distances, int count, int k, uint16_t *places)
{
	Words keys[MAX_PLACES / LANES + STREAMS];
	int used = count * TILE / LANES;
	Words place = {0};
	uint32_t floor = 0;

	for (int i = 0; i < LANES; i++)
		place[i] = i;
	for (int i = 0; i < used; i++, place += LANES)
		keys[i] =
			((Words) floats_at(distances, i * LANES) & -MAX_PLACES) | place;
	for (int s = 0; s < STREAMS; s++)
		keys[used + s] = ~(Words) {0};

	for (int rank = 0; rank < k; rank++)
	{
		Words low[STREAMS];

		UNROLLED
		for (int s = 0; s < STREAMS; s++)
			low[s] = keys[s] - floor;
		for (int i = STREAMS; i < used; i += STREAMS)
		{
			UNROLLED
			for (int s = 0; s < STREAMS; s++)
				low[s] = lesser_words(low[s], keys[i + s] - floor);
		}
		floor += least_word(lesser_words(lesser_words(low[0], low[1]),
										 lesser_words(low[2], low[3])));
		places[rank] = floor++ % MAX_PLACES;
	}
}

/* The last load overlaps the one before, or repeats the set's first id. */
TARGET static int
missing_ids(const uint32_t *set, int count, const uint32_t *ids, int n,
			uint32_t *out)
{
	int missing = 0;
	Words last;

	if (count == 0)
	{
		memcpy(out, ids, n * sizeof(uint32_t));
		return n;
	}
	if (count >= LANES)
		memcpy(&last, set + count - LANES, sizeof(last));
	else
		for (int i = 0; i < LANES; i++)
			last[i] = set[i < count ? i : 0];

	for (int j = 0; j < n; j++)
	{
		Words least = last ^ ids[j];

		for (int i = 0; i + LANES < count; i += LANES)
		{
			Words some;

			memcpy(&some, set + i, sizeof(some));
			least = lesser_words(least, some ^ ids[j]);
		}
		out[missing] = ids[j];
		missing += least_word(least) != 0;
	}
	return missing;
}

#endif /* TILE_TEMPLATE_H */
